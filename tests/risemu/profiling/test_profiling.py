"""No test here asks for speed: only that the accounts are right."""

import itertools
import json
import re
from collections import Counter

import pytest

from protocol.timing import STAGES
from risemu.assembly.controller import EmulatedController
from risemu.results.frame_row import FrameRow
from risemu.results.summary import KEPT_LATENCIES, LATENCIES, Tally
from risemu.results.trace import Trace
from tests.support import cli, scenario


@pytest.fixture(scope="module")
def profiled(tmp_path_factory):
    folder = tmp_path_factory.mktemp("profile")
    table = folder / "<script>.csv"
    table.write_text("real,imag\n1,0\n-1,0\n")
    done = cli(
        "profile",
        "--frames",
        30,
        "--out",
        folder,
        "--budget-us",
        1,
        "--json",
        "--set",
        f"surface.reflection_table='{table}'",
    )
    return done, folder


def test_a_passed_budget_counts_the_misses_and_gives_status_1(profiled):
    done, _ = profiled
    report = json.loads(done.stdout)
    assert (done.status, report["deadline_misses"], len(report["warm_up_us"])) == (1, 27, 3)
    assert report["floor_us"] > 0
    for name in (*STAGES, "turnaround", "firmware"):
        figures = report["latency_us"][name]
        assert 0 < figures["p50"] <= figures["p90"] <= figures["p99"] <= figures["max"] and figures["jitter"] >= 0


def test_the_trace_has_a_track_per_process_whole_arrows_and_stages_in_sequence(profiled):
    events = json.loads((profiled[1] / "trace.json").read_text())["traceEvents"]
    assert {e["args"]["name"] for e in events if e["name"] == "process_name"} == {"controller", "UE 1", "UE 2"}
    starts, ends = ({e["id"]: e for e in events if e["ph"] == phase} for phase in "sf")
    assert starts.keys() == ends.keys() and Counter(e["name"] for e in starts.values())["pilots"] == 60
    assert all(starts[n]["ts"] <= ends[n]["ts"] and starts[n]["pid"] != ends[n]["pid"] for n in starts)
    stages = [e for e in events if e.get("cat") == "stage" and e["args"]["frame"] == 5]
    assert {e["name"] for e in stages} == set(STAGES)
    assert all(a["ts"] + a["dur"] <= b["ts"] + 1e-3 for a, b in itertools.pairwise(stages))


def test_the_report_is_offline_and_keeps_users_text_as_text(profiled):
    page = (profiled[1] / "report.html").read_text()
    assert [source[:5] for source in re.findall(r'(?:src|href)="([^"]*)', page)] == ["data:"] * 8
    assert "<script" not in page and "&lt;script&gt;.csv" in page


@pytest.mark.parametrize(
    "stage", ["protocol", "board", "accumulate", "estimate", "optimize", "adapt", "set", "send", "queue"]
)
def test_an_injected_delay_is_booked_to_its_stage_alone(monkeypatch, stage):
    def latencies(delays):
        ticks = itertools.count(0, 1000)  # a clock that only moves when it is read
        for module in (
            "protocol.timing",
            *(f"controller.{name}" for name in ("runtime.frame_loop", "firmware", "processor.clock")),
        ):
            monkeypatch.setattr(f"{module}.monotonic_ns", ticks.__next__)
        return next(EmulatedController(scenario(processing__delay_us=delays)).emulate(1))[0].latency_us

    plain, delayed = latencies({}), latencies({stage: 5000})
    grown = {name: delayed[name] - plain[name] for name in plain if delayed[name] != plain[name]}
    assert grown == pytest.approx({stage: 5000, "turnaround": 5000}, abs=2)


def test_compare_gives_status_1_past_the_allowed_slowdown(profiled, tmp_path):
    summary = json.loads((profiled[1] / "summary.json").read_text())
    summary["latency_us"]["turnaround"]["p50"] *= 1.5
    (slower := tmp_path / "slower.json").write_text(json.dumps(summary))
    assert cli("compare", profiled[1], slower, "--json").json["turnaround"]["percent"] == pytest.approx(50)
    assert [cli("compare", profiled[1], slower, "--max-slowdown", allowed).status for allowed in (40, 60)] == [1, 0]
    assert "nan" not in cli("compare", profiled[1], slower).stdout
    assert "not the summary" in cli("compare", profiled[1], profiled[1] / "scenario.toml").complaint


def test_a_long_run_keeps_a_bounded_sample_but_its_true_maximum():
    tally, trace = Tally(), Trace()
    for frame in range(30_000):
        row = FrameRow(frame, 1, 2, frame, 0, latency_us=dict.fromkeys(LATENCIES, frame))
        tally.add(row)
        trace.add_row(row)
    assert len(tally.latencies["turnaround"]) == KEPT_LATENCIES and len(trace.history) <= 1000
    figures = tally.summary().latency_us["turnaround"]
    assert figures["max"] == 29_999 and figures["p50"] == pytest.approx(15_000, rel=0.05)

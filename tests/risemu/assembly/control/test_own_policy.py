"""`policy.name`: a user's class that decides before each frame."""

import csv
import itertools

import numpy as np
import pytest

import risemu
from tests.risemu.assembly.control.test_stepper import MOVING, STILL, stepped
from tests.risemu.assembly.test_emulation import untimed
from tests.support import ROOT, cli, scenario

built = []


class Scripted:
    def __init__(self, surface, options):
        built.append(surface.shape)
        self._actions = itertools.cycle(options["actions"])

    def decide(self, seen):
        action = next(self._actions)
        if action == "raise":
            raise KeyError("oops")
        return action


def scripted(*actions, **changes):
    return scenario(policy={"name": f"{__name__}:Scripted", "options": {"actions": list(actions)}}, **changes)


def test_it_is_built_once_sees_no_warm_up_and_gives_the_rows_of_the_stepper():
    actions = ["train", "hold", [1] * 64, "hold", "hold"]
    built.clear()
    rows = list(risemu.emulate(scripted(*actions, **MOVING), 10))
    assert built == [(8, 8)]
    assert untimed(rows) == untimed([row for _, row in stepped(scenario(**MOVING), 2 * actions)])


@pytest.mark.parametrize(("bad", "cause"), [("raise", "KeyError: 'oops'"), ([9] * 64, "states[0] is 9"), (7, "array")])
def test_an_exception_or_a_bad_action_costs_one_frame_with_the_cause(bad, cause):
    rows = list(risemu.emulate(scripted("train", bad, "hold", "hold", **STILL), 3))
    assert [row.status for row in rows] == ["done", "internal", "done", "done"]
    assert cause in rows[1].cause and rows[1].air_slots > 0


def test_one_that_always_fails_ends_the_run_and_one_that_cannot_be_built_is_bad_input():
    with pytest.raises(risemu.RunError, match="oops"):
        list(risemu.emulate(scripted("raise", **STILL), 1))
    for name in (f"{__name__}:Scripted", "nowhere:Policy", "collections:OrderedDict"):
        with pytest.raises(risemu.InputError, match=name):
            list(risemu.emulate(scenario(policy__name=name), 1))


@pytest.mark.parametrize("action", ["hold", "train"])
def test_its_time_is_charged_also_where_it_only_waits(action, monkeypatch):
    clock = {"wall": 0}
    monkeypatch.setattr("controller.configuration.steered.monotonic_ns", lambda: clock["wall"])
    for name in ("configuration.steered.busy_ns", "processor.clock.busy_ns", "firmware.monotonic_ns"):
        monkeypatch.setattr(f"controller.{name}", lambda: 0)

    def slots(wait_ms):
        monkeypatch.setattr(Scripted, "decide", lambda *_: clock.update(wall=clock["wall"] + wait_ms * 10**6) or action)
        return list(risemu.emulate(scripted(**STILL, processing__factor=2), 3))[-1].air_slots

    assert slots(10) - slots(0) == 2 * 10 * 120


def test_it_steers_real_processes_and_each_trial_of_a_sweep_starts_anew(tmp_path, monkeypatch):
    monkeypatch.chdir(ROOT / "examples")
    keys = ["policy.name=when_to_train:Interval", "policy.options.frames=3", "channel.evolution=continuous"]
    options = [f"--set={key}" for key in keys]
    assert cli("run", *options, "--frames=7", "--out", tmp_path / "run", "--json").json["frames_held"] == 4
    rows = csv.DictReader((tmp_path / "run" / "frames.csv").read_text().splitlines())
    assert [row["held"] for row in rows] == ["False", "True", "True"] * 2 + ["False"]
    (tmp_path / "study.toml").write_text("trials = 3\nframes = 4\n")
    (study,) = cli(
        "sweep", tmp_path / "study.toml", *options, "--workers=1", "--out", tmp_path / "sweep", "--json"
    ).json["studies"]
    (pilots,) = (result for result in study["results"] if result["metric"] == "pilot_slots")
    assert (pilots["mean"], pilots["ci_high"]) == (np.mean([18, 0, 0, 18]), 9)

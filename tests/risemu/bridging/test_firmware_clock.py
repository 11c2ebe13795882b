"""The firmware runs on the samples' clock: what the surface does when, and that nothing else decides the output."""

import csv
import json

import numpy as np
import psutil
import pytest

import risemu
from hw_model.noise import gaussian
from hw_model.stream import schedule
from risemu.bridging import air
from tests.risemu.bridging.peers import receive, running, through, transmit
from tests.support import db, scenario

STILL = {"channel__evolution": "continuous", "radio__snr_db": 60, "ue__antennas": (1, 1), "surface__shape": (8, 8)}
RATE_HZ = 1.2e6
"""Ten samples in a slot."""


def envelope(setting, samples=30_000, **options):
    """Over the noise."""
    heard, summary = through(setting, RATE_HZ, {1: np.ones(samples)}, noise_rms=1, **options)
    return heard[2][0], summary


def gaps_in(heard):
    """The first sample and the length of each."""
    edges = np.flatnonzero(np.diff(abs(heard) < 6, prepend=False, append=False)).reshape(-1, 2)
    return [(start, stop - start) for start, stop in edges]


@pytest.mark.parametrize("code", ["none", "ldpc"])
def test_the_surface_is_dark_from_each_frames_start_until_its_states_have_settled(code):
    setting = scenario(**STILL, data__code=code, processing__fixed_us=500, processing__switch_us=100)
    heard, summary = envelope(setting)
    rows = list(risemu.emulate(setting, summary.frames_completed))
    control = setting.frame.control_slots
    gaps = [
        (round(row.start_ms * 1200), 10 * (2 * row.probe_slots + row.pilot_slots + 2 * control) + 720) for row in rows
    ]
    assert len(gaps) >= 4 and gaps_in(heard)[:4] == gaps[:4]
    assert summary.absorbed_share + summary.switching_share == pytest.approx(np.mean(abs(heard) < 6))
    assert summary.switching_share == pytest.approx(120 * len(gaps) / 30_000, abs=120 / 30_000)


def test_out_keeps_the_frames_that_a_run_has_and_the_usual_report(tmp_path):
    _, summary = envelope(scenario(**STILL), out=tmp_path)
    rows = risemu.emulate(scenario(**STILL), summary.frames_completed)
    with (tmp_path / "frames.csv").open() as file:
        assert [float(kept["rate_achieved"]) for kept in csv.DictReader(file)] == [row.rate_achieved for row in rows]
    assert json.loads((tmp_path / "summary.json").read_text())["samples"] == 30_000
    page = (tmp_path / "report.html").read_text()
    assert "30,000 samples have passed" in page and "control agents" in page
    assert "Message timeline" in page and "States, beam pattern" in page


def test_holding_leaves_few_gaps():
    heard, summary = envelope(scenario(**STILL, tracking__hold=True), samples=120_000)
    assert len(gaps_in(heard)) == summary.frames_completed - summary.frames_held < summary.frames_completed / 4
    assert summary.absorbed_share == pytest.approx(np.mean(abs(heard) < 6), abs=0.001)


def test_the_direct_link_stays_while_the_surface_absorbs():
    setting = scenario(**STILL, channel__direct_gain_db=0)
    heard, _ = envelope(setting, samples=3000)
    direct = setting.geometric_medium.draw((1, 2), (1, 1), 0, 0).direct.at(0).item()
    assert heard[:1000].mean() == pytest.approx(direct * (1e6 / 10) ** 0.5, abs=0.2)
    assert abs(heard[-1]) > 5 * abs(heard[0])


def test_baselines():
    heard = {kind: envelope(scenario(**STILL, surface__baseline=kind)) for kind in ("absent", "plate", "random")}
    assert np.std(heard["absent"][0]) == pytest.approx(1, rel=0.02) and abs(heard["absent"][0].mean()) < 0.03
    first, second = (hop.at(0) for hop in scenario(**STILL).geometric_medium.draw((1, 2), (1, 1), 0, 0).hops)
    assert abs(heard["plate"][0] + (second.T @ first).item() * (1e6 / 10) ** 0.5).max() < 6
    random, summary = heard["random"]
    assert [length for _, length in gaps_in(random)] == [12] * summary.frames_completed
    assert [summary.absorbed_share for _, summary in heard.values()] == [0, 0, 0]


def test_a_passive_surface_shows_each_pattern_after_its_pause():
    keys = {"surface__shape": (4, 4), "surface__rf_chains": 0, "passive__pattern_slots": 1}
    setting = scenario(**STILL | keys, processing__switch_us=25)
    heard, summary = envelope(setting, samples=4000)
    patterns = heard[: 16 * 40].reshape(16, 40)  # 3 slots of settling, and 1 of pilots
    assert abs(patterns[:, :30]).max() < 6
    assert patterns[:, 30:].std(axis=1).max() < 2 < patterns[:, 30:].mean(axis=1).std() / 10
    assert summary.absorbed_share == 0
    assert db(abs(heard[-1]) ** 2 / np.mean(abs(patterns[:, 30:]) ** 2)) > 3


@pytest.mark.parametrize(
    "changes",
    [{}, {"channel__evolution": "continuous", "tracking__hold": True, "channel__speed_m_s": 20}],
    ids=["drawn anew", "moving"],
)
def test_the_output_is_the_same_to_the_bit_however_the_samples_are_cut(changes):
    setting = scenario(**changes, surface__shape=(4, 4), radio__subcarriers=4, radio__bandwidth_hz=1e6)
    rng = np.random.default_rng(0)
    sent = {1: gaussian(rng, 2, 40_000), 2: gaussian(rng, 1, 40_000)}
    whole, _ = through(setting, 1.92e6, sent, {1: 1, 2: 2}, sizes=[40_000])
    cut, _ = through(setting, 1.92e6, sent, {1: 1, 2: 2}, sizes=[1, 2, 3, 61, *rng.integers(1, 900, 50)])
    assert all(np.array_equal(whole[ue], cut[ue]) for ue in (1, 2))
    other, _ = through(setting.changed({"seed": 1}), 1.92e6, sent, {1: 1, 2: 2})
    assert not np.allclose(whole[2], other[2])


def test_a_fast_bridge_with_its_second_process_gives_the_same_and_leaves_none_behind(monkeypatch):
    setting = scenario(**STILL, channel__speed_m_s=3, tracking__hold=True)
    heard, summary = envelope(setting)
    monkeypatch.setattr(air, "FAST_FROM_HZ", RATE_HZ)
    before = set(psutil.Process().children())
    with running(setting, RATE_HZ, noise_rms=1) as bridge:
        (child,) = set(psutil.Process().children()) - before
        transmit(bridge.tx[1][0], np.ones(30_000), sizes=[700])
        assert np.array_equal(receive(bridge.rx[2][0], 30_000), heard)
        assert bridge.finish().rate_bps_hz == summary.rate_bps_hz
    assert not child.is_running()


def one_direction_after_the_other(setting):
    with running(setting, RATE_HZ, {1: 1, 2: 1}, {1: 1, 2: 1}, noise_rms=1) as bridge:
        heard = {}
        for sender, receiver in ((1, 2), (2, 1)):
            transmit(bridge.tx[sender][0], np.ones(30_000))
            heard[receiver] = receive(bridge.rx[receiver][0], 30_000)
        return heard, bridge.finish()


def test_a_direction_that_starts_late_meets_the_same_surface():
    heard, summary = one_direction_after_the_other(scenario(**STILL))
    assert np.std(heard[1] - heard[2]) == pytest.approx(2**0.5, rel=0.02)  # two noises, on one reciprocal channel
    assert summary.seconds == 30_000 / RATE_HZ


def test_one_that_is_later_than_the_past_is_kept_skips_ahead_and_says_so(monkeypatch):
    monkeypatch.setattr(schedule, "_MOST_BYTES", 2000)
    _, summary = one_direction_after_the_other(scenario(**STILL))
    assert {each["ue"]: each["skipped_samples"] for each in summary.receivers} == {1: 30_000, 2: 0}
    assert "UE 2's samples came 0.025 s of air time behind" in summary.warnings[0]

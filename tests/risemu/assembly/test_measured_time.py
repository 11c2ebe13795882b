"""`processing.factor`, on a clock that moves only when a chosen part of the firmware's work runs."""

import itertools
from types import SimpleNamespace

import pytest

from controller.calibration.drift import DriftTracker
from controller.firmware import Firmware
from controller.link_adaptation.uncoded import UncodedAdaptation
from controller.training.receiving.probing import Prober
from controller.training.receiving.trainer import ReceivingTrainer
from tests.risemu.assembly.test_hold import CONTROL_SLOTS, HOLD, SMALL, watched

SLOT_NS = 1e9 / 120e3
FACTOR = 2
MEASURED = {"processing__factor": FACTOR, "processing__switch_us": 0, "channel__speed_m_s": 5}
WORK = {
    "begin": (Firmware, "_configurations_of"),
    "listen": (Prober, "_hear"),
    "estimate": (ReceivingTrainer, "_estimate"),
    "adapt": (UncodedAdaptation, "choose"),
    "learn": (UncodedAdaptation, "learn"),
    "drift": (DriftTracker, "learn"),
}


@pytest.fixture
def charge(monkeypatch):
    """Sets the slots that each kind of work takes on the air. Returns how often each has run."""
    clock = SimpleNamespace(ns=0)
    for name in ("controller.firmware.monotonic_ns", "controller.processor.clock.busy_ns"):
        monkeypatch.setattr(name, lambda: clock.ns)
    costs = dict.fromkeys(WORK, 0)
    calls = dict.fromkeys(WORK, 0)

    def timed(name, work):
        def run(*arguments, **options):
            clock.ns += int(costs[name] * SLOT_NS / FACTOR)
            calls[name] += 1
            return work(*arguments, **options)

        return run

    for name, (owner, attribute) in WORK.items():
        monkeypatch.setattr(owner, attribute, timed(name, getattr(owner, attribute)))

    def set_costs(**slots):
        costs.update(slots)
        return calls

    return set_costs


def idle_slots(frame):
    return frame.end_slot - frame.slot - frame.training_slots - len(frame.data_slots) - CONTROL_SLOTS


def renewals(seen):
    """For each training but the first: the slot of its last pilot, and the frames until its states are in force."""
    for n, (_, frame, found, reflecting) in enumerate(seen):
        if found is None or (found == reflecting).all():
            continue
        later = [other for _, other, _, _ in seen[n:]]
        first = next((k for k, (*_, shown) in enumerate(seen[n:]) if (shown == found).all()), None)
        if first:
            yield frame.slot + frame.training_slots, later[: first + 1]


@pytest.mark.parametrize("learn", [0, 200])
def test_held_states_take_effect_after_the_measured_time_and_all_that_interrupts_it(charge, learn):
    charge(estimate=2000, learn=learn)
    found = list(renewals(watched(30, **HOLD, **MEASURED, processing__fixed_us=0)))
    assert found
    for pilots_end, frames in found:
        # One report is heard for each frame, but for the last one, which is heard late.
        assert frames[-1].slot >= pilots_end + 2000 + learn * (len(frames) - 2)
        assert frames[-2].slot < pilots_end + 2000 + learn * len(frames)


def test_without_holding_the_air_waits_for_all_of_the_work(charge):
    online = SMALL | MEASURED | {"calibration__mode": "online"}
    charge(listen=30, estimate=100, adapt=20, learn=400, drift=700)
    first, *later = (frame for _, frame, _, _ in watched(3, **online))
    assert idle_slots(first) == pytest.approx(150, abs=1)
    for frame in later:  # its probes and pilots pass while the last frame's background tasks are done
        assert frame.training_slots + idle_slots(frame) == pytest.approx(1250, abs=1)


def test_the_air_waits_for_a_processor_that_is_slower_than_the_frames(charge):
    charge(estimate=100, learn=1500)
    seen = watched(30, **HOLD, **MEASURED)
    assert seen[-1][1].end_slot > 1500 * (len(seen) - 2 - sum(not row.held for row, *_ in seen))
    assert list(renewals(seen))


def test_a_held_frames_work_hides_behind_the_last_data_and_is_mostly_spared(charge):
    calls = charge(estimate=100, adapt=150, learn=150)
    frames = [frame for _, frame, _, _ in watched(30, **HOLD, **MEASURED | {"channel__speed_m_s": 0})]
    steady = [now for before, now in itertools.pairwise(frames[3:]) if before.held and now.held]
    assert len(steady) > 15 and not any(map(idle_slots, steady))
    assert calls["adapt"] < len(frames) / 2


@pytest.mark.parametrize("chains", [4, 0])
def test_the_time_to_begin_a_frame_is_charged_for_either_surface(charge, chains):
    def idle_after(slots):
        charge(begin=slots)
        return idle_slots(watched(1, **SMALL | MEASURED | {"surface__rf_chains": chains})[0][1])

    assert idle_after(300) - idle_after(0) == pytest.approx(300, abs=1)

import pytest

from risemu.results.summary import Tally
from risemu.sweeps.trials import run_trials
from tests.support import cli, emulated, scenario

OFF = {"element_mw": 0, "chain_mw": 0, "converter_fj": 0, "processor_mw": 0}
SLOT_S = 1 / 120e3


def summary_of(rows, **keys):
    tally = Tally()
    for row in rows:
        tally.add(row)
    return tally.summary(scenario(**keys).anchored())


def test_a_frame_by_hand():
    (row,) = emulated(1)
    listening_s = (2 * row.probe_slots + 18) * SLOT_S
    chain_w = 0.08 + 2 * 270e-15 * 4096 * 120e3
    joules = 256 * 0.0009 * row.air_slots * SLOT_S + 4 * chain_w * listening_s + 2 * 1e-3
    assert row.surface_mj == pytest.approx(1000 * joules)
    assert row.ues_mj == pytest.approx(10**2.3 * (2 * row.probe_slots + 2 * 18 + 520) * SLOT_S)


def test_the_summary_and_a_sweep_count_the_bytes_that_arrived_over_all_energy():
    rows = emulated(4, data__code="ldpc")
    joules = sum(row.surface_mj + row.ues_mj for row in rows) / 1000
    energy = summary_of(rows).energy
    assert energy["mbit_per_j"] == pytest.approx(8e-6 * sum(row.packet_bytes for row in rows) / joules)
    (trial,) = run_trials(scenario(data__code="ldpc").anchored().model_dump_json(), 4, 0, 1)
    assert {name: trial[name] for name in energy} == pytest.approx(energy)


def test_a_frame_without_pilots_spares_the_chains_and_the_processor():
    rows = emulated(6, channel__evolution="continuous", tracking__hold=True, power__element_mw=0)
    assert {(row.held, row.surface_mj > 0) for row in rows} == {(True, False), (False, True)}


@pytest.mark.parametrize(("method", "processor_mj"), [("sweep", 0), ("sparse", 2)])
def test_a_passive_surface_has_no_chains_and_its_receiver_sends_the_report(method, processor_mj):
    keys = {"surface": {"rf_chains": 0, "shape": (4, 4)}, "passive__method": method, "processing__switch_us": 0}
    (row,) = emulated(1, **keys, power__element_mw=0)
    assert row.surface_mj == pytest.approx(processor_mj)
    assert row.ues_mj == pytest.approx(10**2.3 * (row.pilot_slots + 520) * SLOT_S)


def test_the_elements_also_draw_while_nobody_sends(monkeypatch):
    from protocol.scheduling.pace import Pace

    monkeypatch.setattr(Pace, "slot_after_rest", lambda self, slot, now: slot + 5000)
    keys = {"power": OFF | {"element_mw": 2}}
    rows = emulated(2, **keys)
    assert rows[0].idle_slots == 5000
    assert summary_of(rows, **keys).energy["power_w"] == pytest.approx(0.512)


def test_measured_time_is_what_the_processor_draws_for():
    keys = {"power": OFF | {"processor_mw": 1000}, "processing": {"factor": 1, "delay_us": {"estimate": 5000}}}
    assert emulated(1, **keys)[0].surface_mj > 5


def test_the_command_says_that_the_draws_are_assumed():
    assert "Mbit/J with the UEs; both on assumed draws" in cli("run", "--frames", 2).stdout

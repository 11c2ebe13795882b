"""Up to 64 antennas at a UE."""

from dataclasses import replace

import numpy as np
import pytest

import risemu
from hw_model.noise import gaussian
from risemu.assembly.ue import make_ue
from risemu.results.summary import Tally
from tests.risemu.assembly.test_hold import delivered
from tests.support import emulated, mean, replace_ues, scenario

CODED = {"data__code": "ldpc", "surface__shape": (8, 8)}


def without_the_option(scenario, ue):
    role, radio, link = make_ue(scenario, ue)
    role.__init__(replace(role.identity, arrays=ue == 1), scenario.timers, radio, None, link)
    return role, radio, link


def test_more_antennas_deliver_more_on_a_weak_link():
    few, many = (emulated(40, **CODED, ue__antennas=(count, 1), radio__snr_db=-15) for count in (8, 64))
    assert delivered(many) > delivered(few)


@pytest.mark.parametrize("antennas", [(64, 1), (2, 64)])
def test_probes_and_pilots_do_not_grow_with_the_antennas(antennas):
    rows = emulated(7, **CODED, ue__antennas=antennas)
    assert min(row.probe_slots for row in rows) == 8 and max(row.pilot_slots for row in rows) <= 20
    assert mean(rows, "rate_achieved") > 0.95 * mean(rows, "rate_perfect_csi")


def test_all_antennas_probe_where_the_direct_link_is_worth_it():
    rows = emulated(7, **CODED, ue__antennas=(32, 1), radio__snr_db=-15, channel__direct_gain_db=40)
    assert min(row.probe_slots for row in rows[1:]) == 32
    assert mean(rows[1:], "rate_achieved") > 0.97 * mean(rows[1:], "rate_perfect_csi")


def test_a_large_arrays_clock_is_measured_and_it_can_use_subcarriers():
    rows = emulated(
        3,
        **CODED,
        ue={"antennas": (64, 1), "frequency_offset_hz": (900, 0)},
        radio={"subcarriers": 4, "bandwidth_hz": 480e3},
    )
    assert rows[-1].frequency1_hz == pytest.approx(900, rel=0.05) and rows[-1].rate_delivered > 2


def test_a_ue_without_the_option_gets_whole_probes_or_is_refused_with_the_reason(monkeypatch):
    replace_ues(monkeypatch, without_the_option)
    assert min(row.probe_slots for row in emulated(4, **CODED, ue__antennas=(16, 1))) == 16
    with pytest.raises(risemu.RunError, match="does not offer `arrays`"):
        emulated(1, **CODED, ue__antennas=(32, 1))


@pytest.mark.parametrize(
    ("changes", "reason"),
    [({"ue__antennas": (65, 1)}, "64"), ({"ue__antennas": (32, 1), "firmware__command": "x"}, "16 antennas")],
)
def test_what_is_too_large_is_refused(changes, reason):
    with pytest.raises(risemu.InputError, match=reason):
        scenario(**changes)


@pytest.mark.parametrize("holds", [False, True])
def test_without_few_paths_it_trains_for_long_enough_or_says_why_not(holds, rng, tmp_path):
    np.savez(tmp_path / "rayleigh.npz", H1=gaussian(rng, 256, 8), H2=gaussian(rng, 256, 1), ris_shape=[16, 16])
    given = scenario(channel__file=str(tmp_path / "rayleigh.npz"), tracking__hold=holds).anchored()
    rows = list(risemu.emulate(given, 80 if holds else 8))
    tally = Tally()
    for row in rows:
        tally.add(row)
    if holds:
        assert rows[-1].rate_achieved > 0.95 * rows[-1].rate_perfect_csi
    else:
        assert "about 576: a longer training does not pay" in tally.summary(given).warnings[0]

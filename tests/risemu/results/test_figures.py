import pytest

from risemu.results.summary import Tally
from risemu.sweeps.trials import _averaged
from tests.support import db, emulated, scenario

HELD_SCAN = {
    "surface": {"shape": (16, 16), "rf_chains": 0},
    "passive__method": "cascaded",
    "channel__evolution": "continuous",
    "tracking__hold": True,
}


def test_a_long_scan_counts_for_its_air_time_in_the_effective_rate():
    rows = emulated(8, **HELD_SCAN)
    tally = Tally()
    for row in rows:
        tally.add(row)
    payload_slots = [row.bits / sum(map(int, row.modulation.split())) for row in rows]
    bits = sum(row.rate_achieved * slots for row, slots in zip(rows, payload_slots, strict=True))
    expected = pytest.approx(bits / sum(row.air_slots for row in rows))
    assert rows[0].air_slots > 5 * rows[-1].air_slots
    assert tally.summary().rate_bps_hz["effective"] == expected
    assert _averaged([(row, None) for row in rows], scenario(**HELD_SCAN))["rate_effective"] == expected


@pytest.mark.parametrize(("sync", "offsets_hz", "snr_db"), [(True, (900, -700), 30), (False, (60, -60), 10)])
def test_the_rotation_that_a_cfo_gives_is_no_error_of_the_estimate(sync, offsets_hz, snr_db):
    def nmse_db(**changes):
        return db([row.nmse for row in emulated(6, radio__snr_db=snr_db, **changes)])

    assert nmse_db(adaptation__sync=sync, ue__frequency_offset_hz=offsets_hz) < nmse_db(adaptation__sync=False) + 2

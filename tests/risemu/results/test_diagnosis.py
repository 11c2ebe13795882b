"""A warning names the cause."""

import pytest

from risemu.results.summary import Tally
from tests.support import emulated, scenario


def warnings_of(**changes):
    tally = Tally()
    for row in emulated(6, **changes):
        tally.add(row)
    return [warning for warning in tally.summary(scenario(**changes)).warnings if "likely cause" in warning]


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("processing.absorption_switch_us", 1e5),
        ("processing.switch_us", 1e7),
        ("processing.fixed_us", 1e7),
        ("processing.factor", 1e5),
        ("processing.direct_report_bps_hz", 1e-3),
        ("frame.control_slots", 10**6),
    ],
)
def test_the_overhead_that_takes_the_air_time_is_named(key, value):
    (warning,) = warnings_of(radio__snr_db=0, **{key: value})
    assert key in warning


def test_too_few_sensors_are_named_and_enough_get_no_warning():
    (warning,) = warnings_of(surface__connection="sensors")
    assert "4 sensors are too few" in warning
    assert warnings_of(surface__connection="sensors", surface__rf_chains=16) == []


def many_paths_warnings(**changes):
    changes |= {"channel__model": "rician", "surface__shape": (8, 8)}
    tally = Tally()
    for row in emulated(6, **changes):
        tally.add(row)
    return [warning for warning in tally.summary(scenario(**changes)).warnings if "too many paths" in warning]


def test_a_short_training_on_rayleigh_fading_is_explained():
    (warning,) = many_paths_warnings(channel__rician_k_db=-100, ue__antennas=(16, 1), training__slots=60)
    assert f"would take about {64 * 17 // 4}: training.slots" in warning


def test_scattering_that_further_streams_could_use_is_pointed_out():
    (warning,) = many_paths_warnings(ue__antennas=(8, 8))
    assert f"compare with training.slots = {64 * 16 // 4}" in warning


def test_a_strong_line_of_sight_to_one_antenna_needs_no_longer_training():
    assert many_paths_warnings(ue__antennas=(8, 1)) == []

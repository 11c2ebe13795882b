"""The sparse scan, sensors and one-bit converters."""

import numpy as np
import pytest

from controller.training.passive.method import Measured
from controller.training.passive.sparse import Sparse
from hw_model.geometry import ramp, steering
from hw_model.noise import gaussian
from risemu import InputError
from risemu.assembly.controller import EmulatedController
from tests.support import ROOT, STREET, cli, emulated, mean, scenario

SPARSE = {"surface__rf_chains": 0, "passive__method": "sparse"}
SENSORS = {"surface__connection": "sensors", "surface__rf_chains": 16}
HELD = {"channel__evolution": "continuous", "tracking__hold": True}


def share(rows):
    return mean(rows, "rate_achieved") / mean(rows, "rate_perfect_csi")


def delivered(rows):
    return np.average([row.rate_delivered for row in rows], weights=[row.air_slots for row in rows])


@pytest.mark.parametrize(
    ("keys", "least"),
    [
        (SPARSE | {"passive__patterns": 48}, 0.96),
        (SPARSE | {"passive__patterns": 64, "radio__snr_db": -10}, 0.85),
        (SPARSE | {"passive__patterns": 48, "passive__feedback_bits": 2}, 0.96),
        (SENSORS, 0.95),
        ({"surface__adc_bits": 1}, 0.88),
    ],
)
def test_the_share_of_the_rate_with_perfect_knowledge(keys, least):
    assert share(emulated(20, seed=5, **keys)) > least


@pytest.mark.parametrize(("patterns", "receivers"), [(32, 2), (33, 1)])
def test_without_noise_a_sparse_scan_finds_the_link_under_any_states(patterns, receivers):
    """At a quarter of a wavelength, the two hops' directions add up to more than any one wave has."""
    surface = scenario(surface={"shape": (8, 8), "rf_chains": 0, "spacing_wavelengths": 0.25}).build_surface()
    rng = np.random.default_rng(2)

    def hop(uy, uz, antennas):
        waves = steering((8, 8), np.array(uy), np.array(uz), 0.25) * gaussian(rng, len(uy))
        return waves @ ramp(rng.uniform(-1, 1, len(uy)), antennas).conj().T

    incoming, outgoing = hop([0.9, -0.6], [0.1, 0.7], 3), hop([0.8], [-0.3], receivers)
    direct = gaussian(rng, receivers, 3)
    method = Sparse(surface, patterns, (receivers, 3), seed=0)
    gains = direct + np.einsum("pn,nr,nt->prt", surface.reflection.coefficients(method.patterns), outgoing, incoming)
    found = method.estimate(Measured(gains.mean(axis=0), None, gains - gains.mean(axis=0), error_var=1e-8))
    other = gaussian(rng, 64)
    assert found.paths == 2
    assert found.link.end_to_end(other) == pytest.approx(direct + outgoing.T * other @ incoming, abs=1e-2)


def test_a_receiver_that_reports_paths_delivers_more_than_one_that_cannot(monkeypatch):
    paths = emulated(12, **SPARSE)
    monkeypatch.setattr("risemu.assembly.ue._wave_finder", lambda scenario: None)
    gains = emulated(12, **SPARSE)
    assert mean(paths, "feedback_slots") < 0.5 * mean(gains, "feedback_slots")
    assert delivered(paths) > 1.15 * delivered(gains)
    assert share(gains) > 0.9


def test_a_sparse_scan_runs_in_real_processes():
    summary = cli("run", "--preset", "passive", "--set", "passive.method=sparse", "--frames", 3, "--json").json
    assert summary["rate_bps_hz"]["achieved"] == pytest.approx(mean(emulated(3, **SPARSE), "rate_achieved"))


def test_a_sparse_scan_adapts_to_deliver_more_than_fixed_ones():
    keys = SPARSE | {"radio__snr_db": -25}
    adapted = delivered(emulated(16, **keys)[4:])
    for patterns, slots, bits in [(24, 3, 5), (64, 48, 2)]:
        fixed = {"passive__patterns": patterns, "passive__pattern_slots": slots, "passive__feedback_bits": bits}
        assert adapted > 1.2 * delivered(emulated(16, **keys, **fixed)[4:])


def test_a_scan_that_serves_many_frames_is_more_thorough():
    rows = emulated(30, **SPARSE, **HELD, data__code="ldpc")
    (alone,) = emulated(1, **SPARSE)
    assert min(row.pilot_slots for row in rows if not row.held) > 1.3 * alone.pilot_slots
    assert share(rows) > 0.95 and rows[-1].packet_bytes > 0


def test_each_sensor_hears_its_own_element_alone():
    controller = EmulatedController(scenario(**SENSORS, radio__snr_db=100, surface__adc_bits=24))
    ((_, detail),) = controller.emulate(1)
    sensors = controller.surface.sensors
    channel = np.hstack([amplitude * h for amplitude, h in zip(detail.amplitudes, detail.truth, strict=True)])
    assert len(set(sensors)) == 16
    assert detail.samples == pytest.approx((channel[sensors] @ detail.plan.pilots).T, abs=1e-3)


@pytest.mark.parametrize("design", [SENSORS, {"surface__adc_bits": 1}], ids=["sensors", "one bit"])
@pytest.mark.parametrize(
    "changes",
    [
        {"scene__ue_positions_m": [[1, -1, 0], [1, 0.5, 0.2]], "radio__snr_db": 40},
        {"impairments": {"element_phase_deg": 10, "dead_share": 0.05, "coupling_db": -20}, "ue__pairs": 2},
        {"radio": {"subcarriers": 4, "bandwidth_hz": 1e6}},
        HELD | {"data__code": "ldpc", "tracking__enabled": True},
        {"channel__file": str(STREET), "training__kind": "random"},
    ],
    ids=["scene", "errors", "subcarriers", "code and holding", "file"],
)
def test_a_listening_design_works_with(design, changes):
    rows = emulated(3, **design, surface__shape=(8, 8), **changes)
    assert share(rows) > 0.8
    assert delivered(rows) > 1


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"calibration__mode": "beacon"}, "no calibration"),
        ({"impairments__wavenumber_error": 0.01}, "no waveguide"),
        ({"surface__absorption_table": str(ROOT / "examples" / "two_states.csv")}, "no absorption states"),
    ],
)
def test_what_sensors_lack_is_refused(changes, reason):
    with pytest.raises(InputError, match=reason):
        scenario(**SENSORS, **changes)


@pytest.mark.parametrize("keys", [SPARSE, SENSORS])
def test_the_new_surfaces_need_format_version_4(keys):
    assert "format_version = 4" in scenario(**keys).to_toml()

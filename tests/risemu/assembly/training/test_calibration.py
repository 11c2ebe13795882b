import dataclasses

import numpy as np
import pytest

import risemu
from hw_model.noise import gaussian
from risemu.assembly.controller import EmulatedController
from tests.risemu.assembly.test_adaptation import summary_of
from tests.risemu.assembly.test_emulation import share, untimed
from tests.support import about_the_link, cli, db, emulated, scenario

ERRORS = {"element_phase_deg": 20, "element_gain_db": 1, "chain_phase_deg": 180, "wavenumber_error": 0.01}
ERRORS |= {"dead_share": 0.05}
GUIDE = np.exp(-0.01 * (np.arange(64) % 32) * (0.6 + 827.67j))


def true_factors():
    rng = np.random.default_rng(1)
    factors = (1 + 0.1 * rng.standard_normal(64)) * np.exp(2j * np.pi * rng.random(64))
    factors[[3, 40]] = 0
    return factors


def wave(azimuth_deg, elevation_deg):
    azimuth, elevation = np.radians([azimuth_deg, elevation_deg])
    iy, iz = np.divmod(np.arange(64), 8)
    return np.exp(1j * np.pi * (iy * np.sin(azimuth) * np.cos(elevation) + iz * np.sin(elevation)))


def capture_of(rng, channel, slots, noise_var=0.01, silent=True):
    """8×8 elements on two waveguides, written from the capture format's equation."""
    profiles = np.zeros((64, 2, slots), complex)
    profiles[:32, 0], profiles[32:, 1] = (1j + 1j ** rng.integers(4, size=(2, 32, slots))) / 2
    pilots = 1j ** rng.integers(4, size=(4, slots)) / 2**0.5
    pilots[2:] *= not silent
    samples = np.einsum("nrt,nt->tr", profiles, (true_factors() * GUIDE.conj())[:, None] * (channel @ pilots))
    samples += noise_var**0.5 * gaussian(rng, slots, 2)
    selection = np.arange(slots)[:, None] + [0, slots]
    return risemu.Capture(samples, profiles.reshape(64, -1), selection, pilots, GUIDE, (8, 8), (2, 2), noise_var)


def beacon(rng, slots, **options):
    return capture_of(rng, np.outer(wave(25, -10), gaussian(rng, 4)), slots, **options)


def test_short_captures_of_unknown_gains_calibrate_and_then_correct_an_estimate(rng, tmp_path):
    for n in range(8):
        capture = dataclasses.replace(beacon(rng, 24), noise_var=0.01 if n else None)
        risemu.write_capture(tmp_path / f"b{n}.npz", capture)
    out = tmp_path / "c.npz"
    report = cli("calibrate", *tmp_path.glob("b*.npz"), "--beacon", "25,-10", "--out", out, "--json").json
    found, true = risemu.read_calibration(out).elements, true_factors()
    error_db = db(abs(found * np.vdot(found, true) / np.vdot(found, found) - true) ** 2)
    assert (
        report["dead"] == [3, 40] and error_db < -28 and error_db == pytest.approx(report["expected_error_db"], abs=3)
    )
    assert out.with_suffix(".png").read_bytes().startswith(b"\x89PNG")

    channel = np.column_stack([wave(-40, 5), wave(-40, 5), wave(10, 30), -wave(10, 30)])
    risemu.write_capture(tmp_path / "ue.npz", capture_of(rng, channel, 60, silent=False))
    alike = []
    for name, option in (("plain", ()), ("corrected", ("--calibration", out))):
        assert cli("estimate", tmp_path / "ue.npz", "--out", tmp_path / name, *option).status == 0
        h1 = np.load(tmp_path / name / "ue.npz")["H1"]
        alike.append(abs(np.vdot(h1, channel[:, :2])) / (np.linalg.norm(h1) * 128**0.5 or 1))
    assert alike[0] < 0.5 and alike[1] > 0.999


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda rng: [beacon(rng, 20)], "only 20 independent profiles"),
        (lambda rng: [beacon(rng, 16), beacon(rng, 16)], "too few profiles to be set against"),
        (lambda rng: [beacon(rng, 200, silent=False)], "second UE's pilots"),
        (lambda rng: [beacon(rng, 200, noise_var=1e4)], "too weak"),
        (lambda rng: [capture_of(rng, gaussian(rng, 64, 4), 400)], "one still source"),
        (lambda rng: [beacon(rng, 99), dataclasses.replace(beacon(rng, 99), ris_shape=(4, 16))], "one surface"),
    ],
)
def test_captures_that_cannot_determine_it_are_refused(rng, make, cause):
    with pytest.raises(risemu.InputError, match=cause):
        risemu.calibrate(make(rng), 25, -10)


def test_a_file_for_another_surface_and_a_wrong_direction_are_refused(rng, tmp_path):
    risemu.write_calibration(file := tmp_path / "c.npz", risemu.calibrate([beacon(rng, 200)], 25, -10))
    with pytest.raises(risemu.InputError, match="for 8×8 elements on 2 chains, not 16×16 on 4"):
        emulated(1, calibration__file=file)
    with pytest.raises(risemu.InputError, match="other waveguides"):
        emulated(1, calibration__file=file, surface={"shape": (8, 8), "rf_chains": 2, "waveguide_pitch_m": 0.02})
    assert "30,-10" in cli("calibrate", file, "--beacon", "north", "--out", tmp_path / "d.npz").complaint


@pytest.mark.parametrize("surface", [{}, {"connection": "full"}])
def test_a_beacon_brings_an_impaired_board_back(surface):
    keys = {"impairments": ERRORS, "surface": surface, "training__slots": 18}
    assert share(emulated(12, **keys)) < 0.75
    assert share(emulated(12, **keys, calibration={"mode": "beacon", "beacon_deg": (30, 20)})) > 0.98


def test_the_summary_asks_for_calibration_only_where_it_would_help():
    assert "calibration is needed" in summary_of(6, impairments={"dead_share": 0.1}).warnings[0]
    assert about_the_link(summary_of(6, impairments={"dead_share": 0.1}, calibration__mode="beacon")) == []
    assert about_the_link(summary_of(6, impairments={"element_phase_deg": 0.5})) == []


def test_online_calibration_follows_a_drift_that_ruins_a_beacons():
    keys = {"impairments": {"chain_drift_deg": 25}, "training__slots": 18, "processing__fixed_us": 100_000}
    assert share(emulated(80, **keys, calibration__mode="beacon")[40:]) < 0.8
    assert share(emulated(80, **keys, calibration__mode="online")[40:]) > 0.95


def test_a_runs_beacon_gives_the_same_calibration_offline_and_as_a_file(tmp_path):
    impaired = scenario(impairments=ERRORS, calibration__mode="beacon")
    risemu.run(impaired, 1, out=tmp_path, captures="npz")
    assert "Hardware and calibration" in (tmp_path / "report.html").read_text()
    again = risemu.calibrate([risemu.read_capture(tmp_path / "captures/beacon.npz")], 0, 0)
    assert np.allclose(again.elements, risemu.read_calibration(tmp_path / "calibration.npz").elements)
    from_file = emulated(2, impairments=ERRORS, calibration__file=tmp_path / "calibration.npz")
    assert untimed(from_file) == untimed(emulated(2, impairments=ERRORS, calibration__mode="beacon"))


def test_a_long_waveguide_whose_phase_is_off_by_many_cycles_is_calibrated():
    errors = {"wavenumber_error": 0.03, "chain_phase_deg": 180}
    chosen = scenario(surface__shape=(32, 32), impairments=errors, calibration={"mode": "beacon", "beacon_slots": 512})
    (row, detail), *_ = EmulatedController(chosen).emulate(1)
    true, believed = detail.calibration.true, detail.calibration.believed
    assert abs(np.vdot(true, believed)) > 0.98 * np.linalg.norm(true) * np.linalg.norm(believed)
    assert row.rate_achieved > 0.9 * row.rate_perfect_csi

import dataclasses

import numpy as np
import pytest

from hw_model.noise import gaussian
from risemu import Capture, InputError, Paths, read_capture, write_capture
from tests.controller.estimation.scenes import CARRIER_HZ, band_of, channel_of, plan_with
from tests.support import cli, db, plan_for


@pytest.fixture
def recorded(rng):
    plan = plan_with(rng, 6, band_of(16), spacing=0.4, shape=(8, 8))
    paths = [Paths(rng.uniform(-0.6, 0.6, (2, 3)), gaussian(rng, 2), None, rng.uniform(0, 1e-7, 2)) for _ in range(2)]
    channel = channel_of(plan, paths)
    samples = plan.receive(channel * np.repeat([1, 0.5], 3)) + 0.01 * gaussian(rng, 6, 16, 4)
    return Capture.from_plan(plan, samples, 1e-4, (1, 0.5)), channel, paths


@pytest.mark.parametrize("suffix", [".npz", ".mat", ".sigmf-meta"])
def test_a_wideband_capture_comes_back_whole(tmp_path, recorded, suffix):
    write_capture(tmp_path / f"c{suffix}", recorded[0])
    for name, value in vars(read_capture(tmp_path / f"c{suffix}")).items():
        np.testing.assert_array_equal(value, getattr(recorded[0], name), name)


def test_the_command_writes_channels_delays_and_geometry(tmp_path, recorded):
    capture, channel, paths = recorded
    write_capture(tmp_path / "c.npz", capture)
    assert cli("estimate", tmp_path / "c.npz", "--out", tmp_path / "out").status == 0
    stored = np.load(tmp_path / "out" / "c.npz")
    assert db(abs(np.concatenate([stored["H1"], stored["H2"]], axis=2) - channel) ** 2) < -50
    np.testing.assert_allclose(np.sort(stored["delays_s2"]), np.sort(paths[1].delays_s), atol=1e-10)
    assert (stored["spacing_wavelengths"], stored["carrier_hz"], stored["format_version"]) == (0.4, CARRIER_HZ, 2)
    assert stored["covariances1"].shape == (2, 3, 3) and (stored["subcarrier_hz"] == capture.subcarrier_hz).all()


@pytest.mark.parametrize(
    ("geometry", "version", "carrier_hz"),
    [
        ({"carrier_hz": 1e9}, 1, None),
        ({"carrier_hz": 1e9, "spacing_wavelengths": 0.5}, 1, 1e9),
        ({"spacing_wavelengths": 0.58}, 2, None),
    ],
)
def test_ranges_take_both_carrier_and_spacing_and_only_another_spacing_is_newer(
    tmp_path, geometry, version, carrier_hz
):
    capture = Capture.from_plan(plan_for(4, shape=(2, 2)), np.ones((4, 4)), 1, (1, 1))
    write_capture(tmp_path / "c.npz", dataclasses.replace(capture, **geometry))
    assert np.load(tmp_path / "c.npz")["format_version"] == version
    assert read_capture(tmp_path / "c.npz").to_plan()[0].carrier_hz == carrier_hz


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"spacing_wavelengths": 5.0}, "from 0.1 to 1"),
        ({"carrier_hz": 0.0}, "above zero"),
        ({"subcarrier_hz": np.zeros(16)}, "different real numbers"),
        ({"subcarrier_hz": np.arange(300.0)}, "1 to 256"),
        ({"subcarrier_hz": CARRIER_HZ + band_of(16)}, "offsets from the carrier"),
        ({"waveguide": np.ones(64)}, r"'waveguide' is shaped \(64,\), not \(16, 64\)"),
        ({"subcarrier_hz": None}, "'pilots' is shaped"),
    ],
)
def test_a_wrong_geometry_is_refused_by_name(tmp_path, recorded, change, complaint):
    np.savez(tmp_path / "c.npz", **{name: own for name, own in (vars(recorded[0]) | change).items() if own is not None})
    with pytest.raises(InputError, match=complaint):
        read_capture(tmp_path / "c.npz")

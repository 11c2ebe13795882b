import io
import re
import sys
import zipfile

import h5py
import numpy as np
import pytest
from scipy.io import loadmat, savemat

import risemu
from hw_model.noise import gaussian
from risemu.offline.inspection import strongest_directions
from tests.support import cli

SIDE = 6


def save_v73(path, arrays):
    """As MATLAB lays it out: a 512-byte header, reversed axes, and complex numbers as a compound."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in arrays.items():
            array = np.atleast_2d(array).T
            if array.dtype.kind == "c":
                array = np.ascontiguousarray(array).view([("real", array.real.dtype), ("imag", array.real.dtype)])
            file.create_dataset(name, data=array).attrs["MATLAB_class"] = np.bytes_("double")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def as_matlab(array, draws_last):
    array = np.moveaxis(array, 0, -1) if draws_last else array
    return array[..., 0] if array.shape[-1] == 1 else array


def matrices(rng, draws=5, first=3, second=2):
    return {
        "H1": gaussian(rng, draws, SIDE**2, first),
        "H2": gaussian(rng, draws, SIDE**2, second),
        "Hd": gaussian(rng, draws, second, first),
    }


def assert_holds(channels, arrays):
    for found, expected in zip((channels.h1, channels.h2, channels.hd), arrays.values(), strict=True):
        assert found.shape == expected.shape
        np.testing.assert_allclose(found, expected, atol=1e-6)


@pytest.mark.parametrize("save", [savemat, save_v73])
@pytest.mark.parametrize("draws_last", [False, True])
@pytest.mark.parametrize("sizes", [(5, 3, 2), (1, 3, 2), (5, 1, 1), (5, 3, 1), (1, 1, 1), (3, 3, 3)])
def test_matlab_files_with_either_axis_order_and_lost_singletons(tmp_path, rng, save, draws_last, sizes):
    arrays = matrices(rng, *sizes)
    stored = {name.lower(): as_matlab(array, draws_last).astype(np.complex64) for name, array in arrays.items()}
    save(tmp_path / "c.mat", stored | {"RIS_Shape": np.array([6.0, 6.0])})
    assert_holds(risemu.read_channels(tmp_path / "c.mat"), arrays)


def test_one_channel_gives_the_same_rate_in_every_form(tmp_path, rng):
    arrays = matrices(rng)
    h1, h2, hd = arrays.values()
    grids = [h.reshape(5, SIDE, SIDE, -1) for h in (h1, h2)]
    y_fastest = [grid.swapaxes(1, 2).reshape(5, SIDE**2, -1) for grid in grids]
    downward = [grid[:, :, ::-1].reshape(5, SIDE**2, 1, -1, 1, 1) for grid in grids]
    np.savez(tmp_path / "plain.npz", **arrays, ris_shape=[SIDE, SIDE])
    savemat(tmp_path / "v5.mat", arrays | {"ris_shape": [SIDE, SIDE]})
    save_v73(tmp_path / "v73.mat", {name: as_matlab(h, True) for name, h in arrays.items()} | {"ris_shape": [6.0, 6.0]})
    savemat(
        tmp_path / "simris.mat", {"H": y_fastest[0].transpose(1, 2, 0), "G": y_fastest[1].T, "D": hd.transpose(1, 2, 0)}
    )
    risemu.write_channels(
        tmp_path / "sionna.mat", risemu.from_sionna(*downward, (SIDE, SIDE), direct=hd[:, :, None, :, None, None])
    )
    from_base_station = [h.swapaxes(1, 2)[..., None] for h in y_fastest]
    risemu.write_channels(
        tmp_path / "deepmimo.npz", risemu.from_deepmimo(*from_base_station, (SIDE, SIDE), direct=hd[..., None])
    )
    rates = [cli("optimize", path, "--snr-db", 0, "--json").json["rates_bps_hz"] for path in sorted(tmp_path.iterdir())]
    assert rates == [rates[0]] * 6

    cli("optimize", tmp_path / "simris.mat", "--snr-db", 0, "--out", tmp_path / "out.mat")
    simris, reflection = loadmat(tmp_path / "simris.mat"), loadmat(tmp_path / "out.mat")["reflection"]
    link = simris["G"][..., 0] @ np.diag(reflection[0]) @ simris["H"][..., 0] + simris["D"][..., 0]
    assert np.linalg.slogdet(np.eye(2) + link @ link.conj().T)[1] / np.log(2) == pytest.approx(rates[0][0])


def plane_wave(y, z, azimuth=np.pi / 6, elevation=-np.pi / 9):
    """At places y and z, in half wavelengths, from a source at azimuth 30° and elevation −20°."""
    return np.exp(1j * np.pi * (y * np.sin(azimuth) * np.cos(elevation) + z * np.sin(elevation)))


@pytest.mark.parametrize("tool", ["sionna", "deepmimo", "simris"])
def test_each_tools_element_order_keeps_a_known_direction(tmp_path, tool):
    if tool == "sionna":
        column, row = np.divmod(np.arange(96), 8)
        cfr = plane_wave(column, -row).reshape(1, 96, 1, 1, 1, 1)
        channels = risemu.from_sionna(cfr, cfr.transpose(2, 3, 0, 1, 4, 5), (12, 8))
    elif tool == "deepmimo":
        z, y = np.divmod(np.arange(96), 12)
        channels = risemu.from_deepmimo(*[plane_wave(y, z).reshape(1, 1, 96, 1)] * 2, (12, 8))
    else:
        z, y = np.divmod(np.arange(100), 10)
        savemat(
            tmp_path / "s.mat", {"H": plane_wave(y, z)[:, None], "G": plane_wave(y, z)[None], "D": np.zeros((1, 1))}
        )
        channels = risemu.read_channels(tmp_path / "s.mat")
    for h in (channels.h1, channels.h2):
        (found,) = strongest_directions(h[0], channels.ris_shape)
        assert found == pytest.approx({"azimuth_deg": 30, "elevation_deg": -20, "power_db": 0}, abs=1)


def test_inspect_shows_the_direction_and_what_conjugating_does_to_it(tmp_path):
    h = 1e-4 * plane_wave(*np.divmod(np.arange(256), 16))[:, None]
    np.savez(tmp_path / "c.npz", H1=h, H2=h, ris_shape=[16, 16])
    report = cli("inspect", tmp_path / "c.npz", "--json").json
    assert (report["draws"], report["amplitudes"], report["H1"]["power_db"]["median"]) == (1, "physical", -80)
    assert report["H1"]["directions"][0]["azimuth_deg"] == pytest.approx(30, abs=1)
    conjugated = cli("inspect", tmp_path / "c.npz", "--set", "channel_file.conjugate=true").stdout
    assert float(re.search("azimuth (.+?)°", conjugated)[1]) == pytest.approx(-30, abs=1)


def test_what_is_ambiguous_names_the_option_that_settles_it(tmp_path, rng):
    savemat(tmp_path / "c.mat", {"H1": gaussian(rng, 4, 4, 4), "H2": gaussian(rng, 4, 4, 4)})
    shape = ("--set", "channel_file.ris_shape=2,2")
    assert "channel_file.ris_shape" in cli("inspect", tmp_path / "c.mat").complaint
    assert "channel_file.draws_axis" in cli("inspect", tmp_path / "c.mat", *shape).complaint
    assert (
        cli("inspect", tmp_path / "c.mat", *shape, "--set", "channel_file.draws_axis=last", "--json").json["draws_axis"]
        == "last"
    )
    with pytest.raises(risemu.InputError, match="surface="):
        risemu.from_deepmimo(*gaussian(rng, 2, 1, 4, 4, 1), (2, 2))
    with pytest.raises(risemu.InputError, match="subcarrier="):
        risemu.from_deepmimo(*gaussian(rng, 2, 1, 2, 4, 8), (2, 2))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"H1": np.full((5, 36, 3), np.nan)}, "NaN"),
        ({"H2": np.ones((4, 36, 2))}, "do not fit"),
        ({"Hd": np.ones((5, 4, 2))}, "Hd is shaped"),
        ({"ris_shape": [6, 5]}, "do not fit"),
        ({"ris_shape": [6.5, 6]}, "whole numbers"),
        ({"H1": np.array([{"a": 1}])}, "never loaded"),
        ({"H1": np.ones((0, 36, 3))}, "0 entries"),
        ({"h1": np.ones((5, 36, 3))}, "twice"),
        ({"format_version": 6}, "newer risemu"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
@pytest.mark.parametrize("suffix", ["npz", "mat"])
def test_bad_content_is_refused_in_one_line(tmp_path, rng, change, cause, suffix):
    arrays, path = matrices(rng) | {"ris_shape": [6, 6]} | change, tmp_path / f"c.{suffix}"
    np.savez(path, **arrays) if suffix == "npz" else savemat(path, arrays)
    assert cause in cli("inspect", path).complaint


@pytest.mark.parametrize("save", [lambda path, arrays: np.savez(path.open("wb"), **arrays), savemat, save_v73])
@pytest.mark.parametrize("kept", [0, 0.3, 0.99])
def test_a_truncated_file_is_refused(tmp_path, rng, save, kept):
    save(path := tmp_path / "c.mat", {"ris_shape": np.array([6, 6])} | matrices(rng))
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    assert ("truncated" if kept else "empty") in cli("inspect", path).complaint


def test_a_huge_array_is_refused_by_its_header(tmp_path):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "<c16", "fortran_order": False, "shape": (10**7, 256, 3)})
    with zipfile.ZipFile(tmp_path / "c.npz", "w") as archive:
        archive.writestr("H1.npy", header.getvalue())
    with h5py.File(tmp_path / "c.mat", "w") as file:
        file.create_dataset("H1", (3, 256, 10**7), float, chunks=True)
    for name in ("c.npz", "c.mat"):
        assert "7680000000 entries" in cli("inspect", tmp_path / name).complaint


def test_a_missing_extra_is_named(tmp_path, rng, monkeypatch):
    save_v73(tmp_path / "c.mat", matrices(rng))
    monkeypatch.setitem(sys.modules, "h5py", None)
    assert "risemu[mat73]" in cli("inspect", tmp_path / "c.mat").complaint

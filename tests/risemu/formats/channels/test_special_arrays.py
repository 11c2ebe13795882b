"""What MATLAB and Octave store beside the channels, or in a short form."""

import struct
import zlib

import h5py
import numpy as np
import pytest
from scipy import sparse
from scipy.io import savemat

import risemu
from hw_model.noise import gaussian
from risemu.formats.readers.arrays import read_arrays
from risemu.offline.inspection import strongest_directions
from tests.support import ROOT

INPUTS = ROOT / "tests" / "inputs"
MATRIX = np.array([[0, 2 - 1j, 0], [3, 0, 0]])


def assert_known_directions(channels):
    for h, azimuth_deg in ((channels.h1, 30), (channels.h2, -20)):
        assert strongest_directions(h[0], (4, 4))[0]["azimuth_deg"] == pytest.approx(azimuth_deg, abs=1)


@pytest.mark.parametrize("compressed", [False, True])
def test_a_string_is_passed_over_wherever_it_stands(tmp_path, compressed):
    data = (INPUTS / "with_a_string.mat").read_bytes()
    variables = []
    place = 128
    while place < len(data):
        variables.append(data[place : place + 8 + struct.unpack_from("<I", data, place + 4)[0]])
        place += len(variables[-1])
    if compressed:
        variables = [struct.pack("<2I", 15, len(own)) + own for own in map(zlib.compress, variables)]
    for order in (variables, variables[::-1]):
        (tmp_path / "h.mat").write_bytes(data[:128] + b"".join(order))
        assert_known_directions(risemu.read_channels(tmp_path / "h.mat"))
    with pytest.raises(risemu.InputError, match="'label' is not numeric"):
        read_arrays(tmp_path / "h.mat", ["label"])


def test_a_diagonal_direct_link():
    channels = risemu.read_channels(INPUTS / "diagonal_direct.mat")
    assert_known_directions(channels)
    np.testing.assert_array_equal(channels.hd, [0.1 * np.eye(2)])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("complex diagonal matrix\n# rows: 2\n# columns: 3\n(1,2)\n(3,0)", [[1 + 2j, 0, 0], [0, 3, 0]]),
        ("double_range\n# base, limit, increment\n0 0.29999999999999999 0.10000000000000001", [[0, 0.1, 0.2, 0.3]]),
        ("range\n# base, limit, increment\n4 -1 -2", [[4, 2, 0]]),
        ("sparse complex matrix\n# nnz: 2\n# rows: 2\n# columns: 3\n2 1 (3,0)\n1 2 (2,-1)", MATRIX),
        ("sparse matrix\n# nnz: 0\n# rows: 1\n# columns: 2", [[0, 0]]),
        ("permutation matrix\n# size: 3\n# orient: c\n2\n3\n1", np.eye(3)[:, [1, 2, 0]]),
    ],
    ids=["diagonal", "range", "falling range", "sparse", "empty sparse", "permutation"],
)
def test_octaves_short_forms(tmp_path, text, expected):
    (tmp_path / "a.mat").write_text(f"# name: a\n# type: {text}\n\n\n")
    np.testing.assert_allclose(read_arrays(tmp_path / "a.mat", ["a"])["a"], expected)


def test_sparse_matrices_in_each_of_matlabs_formats(tmp_path):
    columns = sparse.csc_array(MATRIX)
    savemat(tmp_path / "v4.mat", {"a": columns}, format="4")
    savemat(tmp_path / "v5.mat", {"a": columns})
    savemat(tmp_path / "struct.mat", {"s": {"a": columns}}, do_compression=True)
    with h5py.File(tmp_path / "v73.mat", "w") as file:
        group = file.create_group("a")
        group.attrs["MATLAB_sparse"] = 2
        group["data"] = columns.data.view([("real", float), ("imag", float)])
        group["ir"] = columns.indices.astype(np.uint64)
        group["jc"] = columns.indptr.astype(np.uint64)
    for path in tmp_path.iterdir():
        np.testing.assert_array_equal(read_arrays(path, ["a"])["a"], MATRIX)


def test_a_short_form_of_a_huge_array_is_refused_before_it_is_filled(tmp_path):
    savemat(tmp_path / "sparse.mat", {"a": sparse.eye_array(10**5, format="csc")})
    (tmp_path / "range.mat").write_text("# name: a\n# type: range\n# base, limit, increment\n1 1e10 1\n")
    for path in tmp_path.iterdir():
        with pytest.raises(risemu.InputError, match="10000000000 entries"):
            read_arrays(path, ["a"])


def test_deepmimos_division_is_undone_or_noted(rng, caplog, monkeypatch):
    monkeypatch.setattr("risemu.formats.notes._given", set())
    true = gaussian(rng, 1, 1, 4, 1)
    given = true / np.sqrt(512)
    channels = risemu.from_deepmimo(given, given, (4, 1), direct=given[:, :, :1], total_subcarriers=512)
    for h in (channels.h1, channels.h2, channels.hd):
        np.testing.assert_allclose(h.ravel(), true.ravel()[: h.size])
    assert not caplog.text
    np.testing.assert_array_equal(risemu.from_deepmimo(given, given, (4, 1)).h1.ravel(), given.ravel())
    assert "27 dB" in caplog.text

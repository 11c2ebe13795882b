"""Named numeric arrays in NumPy and MATLAB files. Each is measured before it is read, and nothing is unpickled."""

import math
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from risemu.errors import InputError, import_extra
from risemu.formats.output import FORMAT_VERSION, write_atomically

MAX_ENTRIES = 2**25
MAX_MAGNITUDE = 1e30
_MATLAB_NUMBERS = ("double", "single", "logical", *(f"{u}int{bits}" for u in ("", "u") for bits in (8, 16, 32, 64)))


class _Entry(NamedTuple):
    name: str
    shape: tuple[int, ...]
    numeric: bool
    load: Callable[[], np.ndarray]


class Arrays(dict[str, np.ndarray]):
    """What was asked for and found, under the names that it was asked by."""

    def __init__(self, source: str, matlab: bool = False) -> None:
        self.source, self.matlab = source, matlab
        self.names: list[str] = []
        """All that the file holds."""

    def __missing__(self, name: str) -> np.ndarray:
        raise self.error(f"it has no '{name}'; it holds {str(self.names[:12])[:200]}")

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.source}: {cause}")

    def counts(self, name: str) -> tuple[int, int]:
        values = self[name].ravel()
        if values.size != 2 or (values.imag != 0).any() or (values.real % 1 != 0).any() or values.real.min() < 1:
            raise self.error(f"'{name}' must be two whole numbers of at least 1")
        return int(values[0].real), int(values[1].real)

    def positive(self, name: str) -> float | None:
        if name not in self:
            return None
        value = self[name].ravel()
        if value.size != 1 or value[0].imag or value[0].real < 0:
            raise self.error(f"'{name}' must be one number that is not negative")
        return float(value[0].real)


def read_arrays(path: Path, names: Iterable[str]) -> Arrays:
    """The format is told from the content. Names match in any letter case."""
    try:
        with path.open("rb") as file:
            return read_stream(file, str(path), names)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def read_stream(file: IO[bytes], source: str, names: Iterable[str]) -> Arrays:
    head, wanted = file.read(520), {name.lower(): name for name in (*names, "format_version")}
    arrays = Arrays(source, matlab=not head.startswith(b"PK"))
    if head.startswith(b"PK"):
        entries = _npz_entries
    elif b"\x89HDF" in (head[:4], head[512:516]):
        entries = _hdf5_entries
    elif head.startswith(b"MATLAB") or head[126:128] in (b"IM", b"MI"):
        entries = _mat5_entries
    else:
        raise arrays.error("it is not an .npz file or a MATLAB v5 or v7.3 file" if head else "the file is empty")
    try:
        with warnings.catch_warnings(action="ignore"):
            file.seek(0)
            for entry in entries(file):
                arrays.names.append(entry.name)
                if name := wanted.get(entry.name.lower()):
                    arrays[name] = _checked(arrays, name, entry)
    except InputError:
        raise
    except Exception as error:  # the parsers raise nearly anything on a damaged file
        raise arrays.error(f"the file is truncated or damaged ({' '.join(str(error).split())[:100]})") from error
    if (version := arrays.positive("format_version") or 1) > FORMAT_VERSION:
        raise arrays.error(f"format version {version:g} needs a newer risemu")
    return arrays


def _checked(arrays: Arrays, name: str, entry: _Entry) -> np.ndarray:
    if name in arrays:
        raise arrays.error(f"'{name}' occurs twice, in different letter case")
    if not entry.numeric:
        raise arrays.error(f"'{entry.name}' is not a plain numeric array; objects, cells and structs are never loaded")
    if not 0 < (size := math.prod(entry.shape)) <= MAX_ENTRIES:
        raise arrays.error(f"'{entry.name}' has {size} entries; it may have 1 to {MAX_ENTRIES}")
    return finite(entry.load(), f"{arrays.source}: '{entry.name}'")


def finite(array: np.ndarray, what: str) -> np.ndarray:
    if array.dtype.kind in "fc" and not (sound := abs(array) < np.float64(MAX_MAGNITUDE)).all():
        place = tuple(map(int, np.unravel_index(sound.argmin(), array.shape)))
        raise InputError(f"{what} holds NaN, infinity or a value past {MAX_MAGNITUDE:g}: {array[place]} at {place}")
    return array


def _npz_entries(file: IO[bytes]) -> Iterator[_Entry]:
    with zipfile.ZipFile(file) as archive:
        for name in (name for name in archive.namelist() if name.endswith(".npy")):
            with archive.open(name) as member:
                old = np.lib.format.read_magic(member) == (1, 0)
                shape, _, dtype = (np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0)(
                    member
                )
                member.seek(0)
                yield _Entry(name[:-4], shape, dtype.kind in "biufc", lambda: np.lib.format.read_array(member))


def _mat5_entries(file: IO[bytes]) -> Iterator[_Entry]:
    from scipy import io

    def load(name: str) -> np.ndarray:
        file.seek(0)
        return io.loadmat(file, variable_names=[name])[name]

    listed = io.whosmat(file)
    for name, shape, kind in listed:
        yield _Entry(name, shape, kind in _MATLAB_NUMBERS, partial(load, name))
    # Listing skips over the data, so a cut in the last array shows only in the size that its tag states.
    file.seek(126)
    order, end = "little" if file.read(2) == b"IM" else "big", 128
    for _ in listed:
        file.seek(end + 4)
        end += 8 + int.from_bytes(file.read(4), order)  # type: ignore[arg-type]
    if file.seek(0, 2) < end:
        raise EOFError("it ends within an array")


def _hdf5_entries(file: IO[bytes]) -> Iterator[_Entry]:
    h5py = import_extra("h5py", "mat73")

    def load(dataset: Any) -> np.ndarray:
        stored = np.asarray(dataset[()])
        # MATLAB writes its column-major arrays with their axes reversed.
        return (stored["real"] + 1j * stored["imag"] if stored.dtype.names else stored).T

    with h5py.File(file, "r") as root:
        for name in root:
            # Links and external storage would read other files.
            item = root[name] if isinstance(root.get(name, getlink=True), h5py.HardLink) else None
            if item is None or not isinstance(item, h5py.Dataset) or item.external or item.is_virtual:
                yield _Entry(name, (), False, partial(load, item))
                continue
            parts = (
                [item.dtype[part] for part in ("real", "imag")]
                if item.dtype.names == ("real", "imag")
                else [item.dtype]
            )
            numeric = all(part.kind in "biufc" for part in parts) and item.attrs.get("MATLAB_class") not in (
                b"char",
                "char",
            )
            yield _Entry(name, (0,) if item.attrs.get("MATLAB_empty") else item.shape, numeric, partial(load, item))


def write_arrays(path: Path, arrays: Mapping[str, Any], overwrite: bool) -> None:
    """As MATLAB v5 if `path` ends in .mat, else as .npz. Entries that are None are left out."""
    with write_atomically(path, overwrite) as draft, draft.open("wb") as file:
        write_stream(file, arrays, matlab=path.suffix.lower() == ".mat")


def write_stream(file: IO[bytes], arrays: Mapping[str, Any], matlab: bool) -> None:
    present: dict[str, Any] = {name: array for name, array in arrays.items() if array is not None} | {
        "format_version": FORMAT_VERSION
    }
    if matlab:
        from scipy import io

        io.savemat(file, present, do_compression=True)
    else:
        np.savez_compressed(file, **present)

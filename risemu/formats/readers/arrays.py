"""Named numeric arrays in NumPy, MATLAB and Octave files. Each is measured first, and nothing is unpickled."""

import math
import warnings
import zipfile
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, suppress
from functools import partial
from itertools import islice
from pathlib import Path
from typing import IO, Any

import numpy as np

from hw_model.checks import finite
from risemu.errors import InputError
from risemu.formats.output import FORMAT_VERSION, write_atomically
from risemu.formats.readers import matlab, octave
from risemu.formats.readers.entries import MAX_ENTRIES, Entry, Spare, Variables, numeric

_MAX_FIELDS = 10_000
_MOST_SPARES_LOADED = 200
"""MATLAB's files are searched anew for each array, so a large workspace would take long."""
_GEOMETRY_VERSION = 2
"""For subcarriers and other spacings, which a reader that does not ask for `subcarrier_hz` would misread."""
_PAIR_VERSION = 3
"""For a spacing that differs between y and z."""
_FROM_TOP_VERSION = 4
"""For states in an element order that starts at the top, which an older reader would take upside down."""
_TIME_VERSION = 5
"""For a time axis, which an older reader would take for unrelated draws."""
_OLD_PYTORCH = bytes.fromhex("8a0a6cfc9c46f9206aa85019")
"""The number that `torch.save` pickled first, before its files became archives."""
_PICKLES = tuple(bytes([0x80, protocol]) for protocol in range(2, 6))
_NO_PICKLES = "and nothing is unpickled, as that can run code; save the arrays with"
Container = Callable[[IO[bytes]], AbstractContextManager[Variables]]


class Arrays(dict[str, np.ndarray]):
    """What was asked for and found, under the names that it was asked by."""

    def __init__(self, source: str, matlab: bool = False) -> None:
        self.source = source
        self.matlab = matlab
        self.names: list[str] = []
        """All that the file holds."""
        self.stacked: set[str] = set()
        """Those that were stored as a cell per draw, and so have their draws first."""
        self.unread: dict[str, str] = {}
        """The cell arrays and structs that could not be searched, and why."""
        self.stored_as: dict[str, str] = {}
        """The file's own name for each."""
        self.spare: dict[str, Spare] = {}
        """The other numeric arrays, by the file's names."""
        self.unloadable: dict[str, str] = {}
        """The other cell and object arrays, and why each is no numeric array."""

    def put_back(self, name: str) -> None:
        """Counts an array among the spare ones, if it was found and is not needed after all."""
        if name in self:
            self.spare[self.stored_as[name]] = Spare.of(numeric(self.pop(name)))

    def __missing__(self, name: str) -> np.ndarray:
        raise self.lacks(name)

    def lacks(self, name: str, advice: str = "") -> InputError:
        unread = "".join(f"; '{own}' {problem}" for own, problem in islice(self.unread.items(), 1))
        return self.error(f"it has no '{name}'; it holds {str(self.names[:12])[:200]}{unread}{advice}")

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.source}: {cause}")

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Names the file in the errors of an object that is made from it."""
        try:
            yield
        except InputError as error:
            raise self.error(str(error)) from None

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


def is_array_file(path: Path) -> bool:
    """Where text would do too, the suffix tells which is meant."""
    return path.suffix.lower() in (".npz", ".npy", ".mat")


def read_arrays(path: Path, names: Iterable[str], stored_as: Mapping[str, str] | None = None) -> Arrays:
    """The format is told from the content. Names match in any letter case, and as fields of a struct.

    `stored_as` gives the file's own name for some of `names`, such as `G` or `channel.G`.
    """
    try:
        with path.open("rb") as file:
            return read_stream(file, str(path), names, stored_as)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def read_stream(
    file: IO[bytes], source: str, names: Iterable[str], stored_as: Mapping[str, str] | None = None
) -> Arrays:
    container = _container(file, source)
    arrays = Arrays(source, matlab=container is not _npz_variables)
    wanted = {name: (stored_as or {}).get(name, name).lower() for name in (*names, "format_version")}
    try:
        file.seek(0)
        with warnings.catch_warnings(action="ignore"), container(file) as variables:
            for name, (own, entry) in _find(arrays, variables, wanted).items():
                arrays[name] = _checked(arrays, own, entry)
                arrays.stored_as[name] = own
                if entry.stacked:
                    arrays.stacked.add(name)
            _list_spare(arrays, variables)
    except InputError:
        raise
    except Exception as error:  # the parsers raise nearly anything on a damaged file
        raise arrays.error(f"the file is truncated or damaged ({' '.join(str(error).split())[:100]})") from error
    version = arrays.positive("format_version") or 1
    newest = {"subcarrier_hz": _PAIR_VERSION, "from_top": _FROM_TOP_VERSION, "time_s": _TIME_VERSION}
    if version > max(newest.get(name, FORMAT_VERSION) for name in wanted):
        raise arrays.error(f"format version {version:g} needs a newer risemu")
    return arrays


def _container(file: IO[bytes], source: str) -> Container:
    head = file.read(2**14)
    if (head.startswith(b"PK") and b"/data.pkl" in head[:1024]) or head[2:].startswith(_OLD_PYTORCH):
        raise InputError(f"{source} is a PyTorch file, {_NO_PICKLES} np.savez(FILE, H1=H1.numpy(force=True), …)")
    if head.startswith(b"PK"):
        return _npz_variables
    if head.startswith(b"\x93NUMPY"):
        raise InputError(f"{source} is one NumPy array without a name; save the arrays with np.savez(FILE, H1=H1, …)")
    if octave.is_unreadable(head):
        raise InputError(f"{source} is zipped, or in one of Octave's own binary forms; save it with `save -v7`")
    if b"\x89HDF" in (head[:4], head[512:516]):
        return matlab.hdf5_variables
    if matlab.is_v4(head):
        return matlab.v4_variables
    if head.startswith(b"MATLAB") or head[126:128] in (b"IM", b"MI"):
        return matlab.v5_variables
    if head.startswith(_PICKLES):
        raise InputError(f"{source} is a Python pickle, {_NO_PICKLES} np.savez(FILE, H1=H1, …)")
    if not octave.is_text(head):
        cause = "it is not an .npz, MATLAB or Octave file; save it with `save -v7`" if head else "the file is empty"
        raise InputError(f"{source}: {cause}")
    if file.seek(0, 2) > octave.MAX_BYTES:
        raise InputError(f"{source}: Octave's text is read up to {octave.MAX_BYTES} bytes; save it with `save -v7`")
    return octave.text_variables


def _find(arrays: Arrays, variables: Variables, wanted: Mapping[str, str]) -> dict[str, tuple[str, Entry]]:
    """Level by level. A saved workspace holds much else, so structs are searched only until a matrix has turned up."""
    found: dict[str, tuple[str, Entry]] = {}
    level = dict(variables)
    searching = True
    while level and len(arrays.names) < _MAX_FIELDS:
        arrays.names += level
        for name in [name for name in wanted if name not in found]:
            spelt = [own for own in level if own.lower() == wanted[name]]
            spelt += [own for own in level if searching and own.lower().endswith(f".{wanted[name]}")]
            matches = [(own, entry) for own in spelt if (entry := level[own]()).fields is None]
            if spelt and not matches:
                arrays.unread[spelt[0]] = "is a struct, which is never loaded as one array"
            if len(matches) > 1:
                raise arrays.error(f"'{name}' occurs twice, as '{matches[0][0]}' and '{matches[1][0]}'")
            if matches:
                found[name] = matches[0]
        searching = not any(math.prod(entry.shape) > 2 for _, entry in found.values())
        inner: dict[str, Callable[[], Entry]] = {}
        for own, look in level.items():
            if searching or any(path.startswith(f"{own.lower()}.") for path in wanted.values()):
                entry = look()
                inner |= {f"{own}.{field}": look for field, look in (entry.fields or {}).items()}
                if entry.problem != Entry.problem:
                    arrays.unread[own] = entry.problem
        level = inner
    return found


def _list_spare(arrays: Arrays, variables: Variables) -> None:
    taken = set(arrays.stored_as.values())
    waiting = deque(variables.items())
    for _ in range(_MAX_FIELDS):
        if not waiting:
            break
        own, look = waiting.popleft()
        if own in taken:
            continue
        with suppress(Exception):  # what is not used must not fail the file
            entry = look()
            waiting += [(f"{own}.{field}", inner) for field, inner in (entry.fields or {}).items()]
            if entry.load and math.prod(entry.shape):
                arrays.spare[own] = Spare.of(entry, may_load=len(arrays.spare) < _MOST_SPARES_LOADED)
            elif entry.problem != Entry.problem:
                arrays.unloadable[own] = entry.problem


def _checked(arrays: Arrays, name: str, entry: Entry) -> np.ndarray:
    if not entry.load:
        raise arrays.error(f"'{name}' {entry.problem}")
    if not 0 < (size := math.prod(entry.shape)) <= MAX_ENTRIES:
        raise arrays.error(f"'{name}' has {size} entries; it may have 1 to {MAX_ENTRIES}")
    return finite(entry.load(), f"{arrays.source}: '{name}'")


@contextmanager
def _npz_variables(file: IO[bytes]) -> Iterator[Variables]:
    def load(name: str) -> np.ndarray:
        with archive.open(name) as member:
            return np.lib.format.read_array(member)

    def entry(name: str) -> Entry:
        with archive.open(name) as member:
            old = np.lib.format.read_magic(member) == (1, 0)
            read_header = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
            shape, _, dtype = read_header(member)
        if dtype.kind == "O":
            return Entry(problem=f"{Entry.problem}, as that can run code")
        return Entry(shape, partial(load, name), is_complex=dtype.kind == "c") if dtype.kind in "biufc" else Entry()

    with zipfile.ZipFile(file) as archive:
        yield {name[:-4]: partial(entry, name) for name in archive.namelist() if name.endswith(".npy")}


def write_arrays(path: Path, arrays: Mapping[str, Any], overwrite: bool) -> None:
    """As MATLAB v5 if `path` ends in .mat, else as .npz. Entries that are None are left out."""
    with write_atomically(path, overwrite) as draft, draft.open("wb") as file:
        write_stream(file, arrays, matlab=path.suffix.lower() == ".mat")


def _oldest_version(arrays: Mapping[str, Any]) -> int:
    if "time_s" in arrays:
        return _TIME_VERSION
    if "from_top" in arrays:
        return _FROM_TOP_VERSION
    spacing = arrays.get("spacing_wavelengths", 0.5)
    if np.size(spacing) > 1:
        return _PAIR_VERSION
    return _GEOMETRY_VERSION if "subcarrier_hz" in arrays or spacing != 0.5 else FORMAT_VERSION


def write_stream(file: IO[bytes], arrays: Mapping[str, Any], matlab: bool, compress: bool = True) -> None:
    present: dict[str, Any] = {name: array for name, array in arrays.items() if array is not None}
    present["format_version"] = _oldest_version(present)
    if matlab:
        from scipy import io

        io.savemat(file, present, do_compression=compress)
    elif compress:
        np.savez_compressed(file, **present)
    else:
        np.savez(file, **present)

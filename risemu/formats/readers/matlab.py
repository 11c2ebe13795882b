"""The variables of MATLAB's files: v4, v5 (which `-v6` and `-v7` write) and v7.3."""

import math
import struct
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, partial
from typing import IO, Any, NamedTuple

import numpy as np

from risemu.errors import import_extra
from risemu.formats.readers.entries import MAX_ENTRIES, MAX_NESTING, TOO_DEEP, Entry, Variables, numeric, sparse, stack

_MATRIX = 14
_COMPRESSED = 15
_CELL_AND_STRUCT_CLASSES = (1, 2, 3)
_SPARSE_CLASS = 5
_NUMBER_CLASSES = range(6, 16)
_OPAQUE_CLASS = 17
"""A string, table, datetime or other object."""
_COMPLEX_FLAG = 0x800
_HEADER_BYTES = 2**12
"""Enough for a variable's class, dimensions and name."""
_MAX_COMPOUND_BYTES = 16 * MAX_ENTRIES
_MAX_CELLS = 2**20


def is_v4(head: bytes) -> bool:
    """It has no signature, only a plausible first header: type, rows, columns, complex or not, the name's length."""
    headers = (struct.unpack_from(f"{order}5I", head) for order in "<>") if len(head) > 20 else ()
    return any(kind < 1053 and imaginary < 2 and 1 < name <= 64 for kind, _, _, imaginary, name in headers)


@contextmanager
def v4_variables(file: IO[bytes]) -> Iterator[Variables]:
    from scipy import io

    def entry(name: str, shape: tuple[int, ...], kind: str) -> Entry:
        load = partial(_load, file, name)
        if kind == "sparse":
            return sparse(shape, load)
        # SciPy's listing does not tell which are complex. This version is never compressed, so loading is cheap.
        if kind != "double":
            return Entry()
        return numeric(load()) if math.prod(shape) <= MAX_ENTRIES else Entry(shape, load)

    yield {name: partial(entry, name, shape, kind) for name, shape, kind in io.whosmat(file)}


class _Header(NamedTuple):
    name: str
    matlab_class: int
    shape: tuple[int, ...]
    is_complex: bool


@contextmanager
def v5_variables(file: IO[bytes]) -> Iterator[Variables]:
    """SciPy's own listing fails on a file that holds an object, so the headers are read here."""
    length = file.seek(0, 2)
    file.seek(126)
    order = "<" if file.read(2) == b"IM" else ">"
    variables = {}
    start = 128
    while start < length:
        file.seek(start)
        kind, size = struct.unpack(f"{order}2I", file.read(8))
        if start + 8 + size > length:
            raise EOFError("it ends within an array")
        if kind not in (_MATRIX, _COMPRESSED):
            raise ValueError(f"no array starts at byte {start}")
        head = file.read(min(size, _HEADER_BYTES))
        if kind == _COMPRESSED:
            head = zlib.decompressobj().decompress(head, _HEADER_BYTES)[8:]
        header = _header(memoryview(head), order)
        if header.name:  # the objects' own data follow without a name
            variables[header.name] = cache(partial(_v5_entry, file, header, start, order))
        start += 8 + size
    yield variables


def _elements(matrix: memoryview, order: str) -> Iterator[memoryview]:
    """The data of a matrix's tagged elements."""
    place = 0
    while True:
        kind, size = struct.unpack_from(f"{order}2I", matrix, place)
        if short := kind >> 16:  # up to four bytes of data fit into the tag
            yield matrix[place + 4 : place + 4 + short]
            place += 8
        else:
            yield matrix[place + 8 : place + 8 + size]
            place += 8 + size + -size % 8


def _header(matrix: memoryview, order: str) -> _Header:
    elements = _elements(matrix, order)
    (flags,) = struct.unpack_from(f"{order}I", next(elements))
    matlab_class = flags & 0xFF
    dimensions = b"" if matlab_class == _OPAQUE_CLASS else next(elements)
    shape = struct.unpack(f"{order}{len(dimensions) // 4}I", dimensions)
    return _Header(bytes(next(elements)).decode("latin-1"), matlab_class, shape, bool(flags & _COMPLEX_FLAG))


def _v5_entry(file: IO[bytes], header: _Header, start: int, order: str) -> Entry:
    load = partial(_load, file, header.name)
    if header.matlab_class in _CELL_AND_STRUCT_CLASSES:
        return _compound(file, header.name, start, order)
    if header.matlab_class == _SPARSE_CLASS:
        return sparse(header.shape, load)
    return (
        Entry(header.shape, load, is_complex=header.is_complex) if header.matlab_class in _NUMBER_CLASSES else Entry()
    )


def _load(file: IO[bytes], name: str) -> np.ndarray:
    from scipy import io

    file.seek(0)
    return io.loadmat(file, variable_names=[name])[name]


def _compound(file: IO[bytes], name: str, start: int, order: str) -> Entry:
    """SciPy loads a cell array or struct whole, and believes its headers, so those are checked first."""
    file.seek(start)
    kind, size = struct.unpack(f"{order}2I", file.read(8))
    data = b""
    if size <= _MAX_COMPOUND_BYTES:
        data = file.read(size)
        if kind == _COMPRESSED:
            size = struct.unpack(f"{order}2I", zlib.decompressobj().decompress(data, 8))[1]
            data = zlib.decompressobj().decompress(data, 8 + size)[8:] if size <= _MAX_COMPOUND_BYTES else b""
    if size > _MAX_COMPOUND_BYTES:
        return Entry(problem=f"takes {size} bytes; a cell array or struct may take {_MAX_COMPOUND_BYTES}")
    return TOO_DEEP if _depth(memoryview(data), order) > MAX_NESTING else _loaded(_load(file, name))


def _depth(matrix: memoryview, order: str, depth: int = 0) -> int:
    """A matrix is a row of tagged elements: its class, its dimensions, its name, then data or further matrices."""
    if depth > MAX_NESTING or not matrix:
        return depth
    flags, _, _, length = struct.unpack_from(f"{order}4I", matrix, 8)
    if flags & 0xFF in _CELL_AND_STRUCT_CLASSES:
        cells = math.prod(struct.unpack_from(f"{order}{length // 4}I", matrix, 24))
        if cells > min(len(matrix), _MAX_CELLS):
            raise ValueError(f"it claims {cells} cells")
    deepest = depth
    place = 0
    while place < len(matrix):
        kind, size = struct.unpack_from(f"{order}2I", matrix, place)
        size = 0 if kind >> 16 else size  # up to four bytes of data fit into the tag
        if place + 8 + size > len(matrix):
            raise EOFError("it ends within an array")
        if kind == _MATRIX:
            deepest = max(deepest, _depth(matrix[place + 8 : place + 8 + size], order, depth + 1))
        place += 8 + size + -size % 8
    return deepest


def _loaded(value: Any) -> Entry:
    if hasattr(value, "toarray"):
        return sparse(value.shape, lambda: value)
    if type(value) is not np.ndarray:
        return Entry()
    if names := value.dtype.names:
        structs = [Entry(fields={name: partial(_loaded, item[name]) for name in names}) for item in value.flat]
        return stack(structs, value.shape)
    return stack([_loaded(cell) for cell in value.flat], value.shape) if value.dtype == object else numeric(value)


@contextmanager
def hdf5_variables(file: IO[bytes]) -> Iterator[Variables]:
    h5py = import_extra("h5py", "mat73")
    cells_left = _MAX_CELLS  # references can form a circle

    def members(group: Any, depth: int) -> Variables:
        # Other links would read other files.
        own = [name for name in group if isinstance(group.get(name, getlink=True), h5py.HardLink)]
        names = (name for name in group if not name.startswith("#"))
        return {name: partial(entry, group[name], depth) if name in own else Entry for name in names}

    def entry(item: Any, depth: int) -> Entry:
        nonlocal cells_left
        if depth > MAX_NESTING:
            raise ValueError(f"it {TOO_DEEP.problem}")
        if "MATLAB_object_decode" in item.attrs:  # a string, table or datetime: numbers that point elsewhere
            return Entry()
        if isinstance(item, h5py.Group) and "MATLAB_sparse" in item.attrs:
            return sparse_entry(int(item.attrs["MATLAB_sparse"]), members(item, depth + 1))
        if isinstance(item, h5py.Group):
            return Entry(fields=members(item, depth + 1))
        if not isinstance(item, h5py.Dataset) or item.external or item.is_virtual:
            return Entry()
        if h5py.check_ref_dtype(item.dtype):
            if (cells_left := cells_left - item.size) < 0:
                return Entry(problem=f"has more than {_MAX_CELLS} cells")
            return stack([entry(item.file[cell], depth + 1) for cell in np.ravel(item[()])], item.shape)
        parts = (
            [item.dtype[part] for part in item.dtype.names] if item.dtype.names == ("real", "imag") else [item.dtype]
        )
        if any(part.kind not in "biufc" for part in parts) or item.attrs.get("MATLAB_class") in (b"char", "char"):
            return Entry()
        shape = (0,) if item.attrs.get("MATLAB_empty") else item.shape[::-1]
        return Entry(shape, partial(load, item), is_complex=len(parts) == 2 or item.dtype.kind == "c")

    def sparse_entry(rows: int, parts: Variables) -> Entry:
        """Compressed columns. A matrix of zeros has only their starts, `jc`."""
        from scipy.sparse import csc_array

        def part(name: str) -> np.ndarray:
            found = parts[name]() if name in parts else numeric(np.zeros(0))
            if not found.load or math.prod(found.shape) > MAX_ENTRIES:
                raise ValueError(f"a sparse matrix has no sound '{name}'")
            return found.load().ravel()

        shape = rows, math.prod(parts["jc"]().shape) - 1
        return sparse(shape, lambda: csc_array((part("data"), part("ir").astype(int), part("jc").astype(int)), shape))

    def load(dataset: Any) -> np.ndarray:
        stored = np.asarray(dataset[()])
        # MATLAB writes its column-major arrays with their axes reversed.
        return (stored["real"] + 1j * stored["imag"] if stored.dtype.names else stored).T

    with h5py.File(file, "r") as root:
        yield members(root, 0)

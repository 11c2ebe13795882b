"""The variables of the text file that Octave's plain `save` writes."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from itertools import islice
from typing import IO, Literal

import numpy as np

from risemu.formats.readers.entries import MAX_NESTING, TOO_DEEP, Entry, Variables, stack
from risemu.formats.readers.text import decode

MAX_BYTES = 2**28
_NAME = re.compile(r"^[#%] name: *", re.MULTILINE)
_HEADER = re.compile(r"^[#%] (\w+): *(.*?) *$", re.MULTILINE)
_NUMERIC = re.compile(r"(float )?(complex )?(u?int\d+ |bool ?)?(scalar|matrix|)")
_DIAGONAL = re.compile(r"(float )?(complex )?diagonal matrix")
_SPARSE = re.compile(r"sparse (complex |bool )?matrix")
_SEPARATORS = str.maketrans("(,)", "   ")


def is_text(head: bytes) -> bool:
    return bool(_NAME.search(decode(head)))


def is_unreadable(head: bytes) -> bool:
    """Octave's own binary and zipped forms, and its HDF5, which marks each variable."""
    return head.startswith((b"Octave-1-", b"\x1f\x8b")) or (head[1:4] == b"HDF" and b"OCTAVE_NEW_FORMAT" in head)


@contextmanager
def text_variables(file: IO[bytes]) -> Iterator[Variables]:
    text = decode(file.read())
    if not text.rstrip(" ").endswith("\n"):
        raise EOFError("it ends within a line")
    yield _fields(_variables(iter(_NAME.split(text)[1:]), 0))


def _fields(variables: Iterator[tuple[str, Entry]]) -> Variables:
    return {name: partial(stack, [entry], (1,)) for name, entry in variables}


def _variables(blocks: Iterator[str], depth: int) -> Iterator[tuple[str, Entry]]:
    """A block is a name, `# key: value` lines and numbers. A cell array's or struct's content follows it."""
    if depth > 8 * MAX_NESTING:
        raise ValueError(f"it {TOO_DEEP.problem}")
    for block in blocks:
        name, _, rest = block.partition("\n")
        header = dict(_HEADER.findall(rest))
        body = _HEADER.sub("", rest)
        kind = header.get("type", "?").removeprefix("global ")
        shape: tuple[int, ...] = (1, 1)
        if "ndims" in header:
            sizes, _, body = body.lstrip().partition("\n")
            shape = tuple(map(int, sizes.split()))
        elif "rows" in header:
            shape = int(header["rows"]), int(header["columns"])
        if kind == "cell":
            entry = stack([cell for _, cell in _content(blocks, math.prod(shape), depth)], shape)
        elif kind in ("scalar struct", "struct", "class", "function handle"):
            fields = _fields(_content(blocks, int(header.get("length", 0)), depth))
            entry = Entry(fields=fields) if "struct" in kind else Entry()
        elif kind == "lazy_index":  # what `find` returns
            _, entry = next(_content(blocks, 1, depth))
        else:
            entry = _array(kind, shape, header, body)
        yield name.strip(), TOO_DEEP if depth > MAX_NESTING else entry


def _content(blocks: Iterator[str], count: int, depth: int) -> Iterator[tuple[str, Entry]]:
    found = list(islice(_variables(blocks, depth + 1), count))
    if len(found) < count:
        raise EOFError("it ends within a cell array or struct")
    return iter(found)


def _array(kind: str, shape: tuple[int, ...], header: dict[str, str], body: str) -> Entry:
    """Octave keeps some arrays in a short form, such as `eye(2)` and `1:4`. Each is read as a full one."""
    is_complex = "complex" in kind
    if _NUMERIC.fullmatch(kind):
        order: Literal["C", "F"] = "F" if "ndims" in header else "C"
        return Entry(shape, lambda: _numbers(body, is_complex).reshape(shape, order=order), is_complex=is_complex)
    if _DIAGONAL.fullmatch(kind):
        return Entry(shape, lambda: _diagonal(_numbers(body, is_complex), shape), is_complex=is_complex)
    if _SPARSE.fullmatch(kind):
        return Entry(shape, lambda: _sparse(_numbers(body), shape, int(header["nnz"]), is_complex))
    if kind == "permutation matrix":
        size = int(header["size"])
        return Entry((size, size), lambda: _permutation(_numbers(body), size, by_columns=header["orient"] == "c"))
    return _range(body) if kind in ("range", "double_range") else Entry()


def _numbers(body: str, is_complex: bool = False) -> np.ndarray:
    text = body.translate(_SEPARATORS).replace("NA", "nan")
    values = np.fromstring(text.strip(), sep=" ")  # which would read blank text as −1
    return values.view(complex) if is_complex else values


def _diagonal(values: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    matrix = np.zeros(shape, values.dtype)
    np.fill_diagonal(matrix, values.reshape(min(shape)))
    return matrix


def _sparse(numbers: np.ndarray, shape: tuple[int, ...], count: int, is_complex: bool) -> np.ndarray:
    """A line for each entry: its row and column, counted from one, and its value."""
    lines = numbers.reshape(count, 4 if is_complex else 3)
    places = np.ravel_multi_index(tuple(lines[:, :2].T.astype(int) - 1), shape)
    values = lines[:, 2] + 1j * lines[:, 3] if is_complex else lines[:, 2]
    matrix = np.zeros(shape, values.dtype)
    matrix.flat[places] = values
    return matrix


def _permutation(places: np.ndarray, size: int, by_columns: bool) -> np.ndarray:
    matrix = np.eye(size)[places.astype(int).reshape(size) - 1]
    return matrix.T if by_columns else matrix


def _range(body: str) -> Entry:
    """A comment, then the base, the limit and the step. With a step of zero, the length stands for the limit."""
    base, limit, step = map(float, re.sub("[#%].*", "", body).split()[:3])
    steps = (limit - base) / step if step else limit - 1
    if not math.isfinite(steps):
        return Entry(problem="is an endless range")
    count = max(math.floor(steps + 1e-9) + 1, 0)  # rounding must not drop the limit itself
    return Entry((1, count), lambda: base + step * np.arange(count)[None])

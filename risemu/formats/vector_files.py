"""Test vectors as CSV files and as one C header. Both hold numbers and fixed names only, in single precision."""

from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from risemu.formats.output import refuse_existing, spare_inputs, write_text

_C_TYPES = {"i": "int32_t", "f": "float", "c": "float"}


class Table(NamedTuple):
    name: str
    axes: tuple[str, ...]
    values: np.ndarray


def write_vectors(
    folder: Path, constants: Mapping[str, float], tables: list[Table], inputs: list[Path], overwrite: bool
) -> list[Path]:
    rows = "".join(f"{name},{_number(value)}\n" for name, value in constants.items())
    texts = {folder / "vectors.h": _header(constants, tables), folder / "constants.csv": f"name,value\n{rows}"}
    texts |= {folder / f"{table.name}.csv": _csv(table) for table in tables}
    spare_inputs(texts, inputs)
    for path in texts:
        refuse_existing(path, overwrite)
    for path, text in texts.items():
        write_text(path, text, overwrite)
    return list(texts)


def _number(value: float, suffix: str = "") -> str:
    return str(np.float32(value)) + suffix if isinstance(value, float | np.floating) else str(value)


def _as_reals(values: np.ndarray) -> np.ndarray:
    return np.stack([values.real, values.imag], axis=-1) if np.iscomplexobj(values) else values


def _csv(table: Table) -> str:
    """One row for each entry, led by its indices."""
    columns = ("re", "im") if np.iscomplexobj(table.values) else ("value",)
    reals = _as_reals(table.values)
    rows = ((*map(str, at), *map(_number, np.atleast_1d(reals[at]))) for at in np.ndindex(table.values.shape))
    return "".join(",".join(row) + "\n" for row in ((*table.axes, *columns), *rows))


def _initializer(values: np.ndarray) -> str:
    if values.ndim == 1:
        return "{" + ", ".join(_number(value, "f") for value in values) + "}"
    return "{" + (",\n" if values[0].size > 4 else ", ").join(map(_initializer, values)) + "}"


def _header(constants: Mapping[str, float], tables: list[Table]) -> str:
    lines = ["/* From `risemu vectors`; risemu's docs/reference/board-link.md explains each name. */"]
    lines += ["#ifndef RISEMU_VECTORS_H", "#define RISEMU_VECTORS_H", "", "#include <stdint.h>", ""]
    lines += [f"#define RISEMU_{name.upper()} {_number(value, 'f')}" for name, value in constants.items()]
    for name, axes, values in tables:
        reals = _as_reals(values)
        axes = axes + ("re, im",) * np.iscomplexobj(values)
        sizes = "".join(f"[{size}]" for size in reals.shape)
        lines += ["", f"/* {''.join(f'[{axis}]' for axis in axes)} */"]
        lines += [f"static const {_C_TYPES[values.dtype.kind]} risemu_{name}{sizes} = {_initializer(reals)};"]
    return "\n".join([*lines, "", "#endif", ""])

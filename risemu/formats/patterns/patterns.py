"""Reflection states for a panel: as a table, and in the hexadecimal form of OpenSourceRIS."""

from pathlib import Path

import numpy as np

from hw_model.surface.codebook import Codebook
from risemu.errors import InputError
from risemu.formats.output import FORMAT_VERSION, write_text
from risemu.formats.patterns.grids import from_grids, to_grids

PANEL_SHAPE = (16, 16)


def front_view(per_element: np.ndarray, ris_shape: tuple[int, int]) -> np.ndarray:
    """Rows from the top, columns from the left."""
    return to_grids(per_element, ris_shape)[0]


def fits_panel(ris_shape: tuple[int, int], codebook: Codebook) -> bool:
    return ris_shape == PANEL_SHAPE and codebook.values is not None and len(codebook.values) == 2


def require_panel(ris_shape: tuple[int, int], codebook: Codebook) -> None:
    if not fits_panel(ris_shape, codebook):
        raise InputError(
            "an OpenSourceRIS panel has 16×16 elements with two states each: b = 2, one ideal bit, or a table of two"
        )


def panel_hex(states: np.ndarray) -> str:
    """64 digits. The first bit is the top left element, and the rest follow row by row."""
    return np.packbits(front_view(states, PANEL_SHAPE).astype(bool)).tobytes().hex().upper()


def from_panel_hex(digits: str) -> np.ndarray:
    """The states that `panel_hex` wrote."""
    bits = np.unpackbits(np.frombuffer(bytes.fromhex(digits), np.uint8))
    return from_grids(bits.reshape(1, *PANEL_SHAPE))[0].astype(int)


def write_hex(path: Path, states: np.ndarray, ris_shape: tuple[int, int], overwrite: bool) -> None:
    """A panel command for each row of `states` (draws, elements)."""
    if ris_shape != PANEL_SHAPE or not np.isin(states, (0, 1)).all():
        raise InputError("a .hex file holds the states 0 and 1 of 16×16 elements, and these states do not fit")
    write_text(path, "".join(f"!0x{panel_hex(draw)}\n" for draw in states), overwrite)


def write_csv(
    path: Path, states: np.ndarray, coefficients: np.ndarray, ris_shape: tuple[int, int], overwrite: bool
) -> None:
    """A row for each element of each draw."""
    lines = ["draw,iy,iz,state,real,imag,format_version\n"]
    for (draw, element), state in np.ndenumerate(states):
        iy, iz = divmod(element, ris_shape[1])
        value = coefficients[draw, element]
        lines.append(f"{draw},{iy},{iz},{state},{value.real},{value.imag},{FORMAT_VERSION}\n")
    write_text(path, "".join(lines), overwrite)

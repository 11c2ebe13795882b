"""Files that hold only the cascaded channel Hc, the way over each element, as data sets of passive surfaces do."""

import math

import numpy as np

from risemu.formats.channels.layouts import MAX_FILE_ANTENNAS, without_ones
from risemu.formats.readers.arrays import Arrays


def arrange_cascade(
    arrays: Arrays, elements: int, subcarriers: int, draws_axis: str | None
) -> tuple[np.ndarray, np.ndarray | None]:
    """Hc as (draws, subcarriers, elements, N2, N1), and Hd as (draws, subcarriers, N2, N1). Raises InputError.

    The elements' axis is the one of that length, and any subcarriers come right before it. The antennas' axes keep
    their order, and a single one is the first UE's.
    """
    stored = arrays["Hc"]
    draws_last = _draws_are_last(arrays, elements, subcarriers, draws_axis)
    if draws_last:
        stored = np.moveaxis(stored, -1, 0)
    elif _inner_axes(stored.shape, elements, subcarriers) == [0]:
        stored = stored[None]
    places = _inner_axes(stored.shape[1:], elements, subcarriers)
    inner = 2 if subcarriers > 1 else 1
    if not places or stored.ndim > inner + 3:
        band = f"{subcarriers} subcarriers, " if subcarriers > 1 else ""
        raise arrays.error(f"Hc is shaped {arrays['Hc'].shape}, not (draws, {band}{elements} elements, N2, N1)")
    axes = range(1 + places[0], 1 + places[0] + inner)
    stored = np.moveaxis(stored, axes, range(1, 1 + inner))
    antennas = (1, 1, *stored.shape[1 + inner :])[-2:]
    if max(antennas) > MAX_FILE_ANTENNAS:
        raise arrays.error(
            f"Hc is shaped {arrays['Hc'].shape}, which reads as {max(antennas)} antennas, and the limit is "
            f"{MAX_FILE_ANTENNAS}; if those are draws, say so with --set channel_file.draws_axis=last"
        )
    cascade = stored.reshape(len(stored), subcarriers, elements, *antennas)
    if "Hd" not in arrays:
        return cascade, None
    return cascade, _direct(arrays, (len(stored), subcarriers, *antennas), draws_last)


def _inner_axes(shape: tuple[int, ...], elements: int, subcarriers: int) -> list[int]:
    """Where the subcarriers' and elements' axes could begin."""
    inner = (subcarriers, elements) if subcarriers > 1 else (elements,)
    return [axis for axis in range(len(shape)) if shape[axis : axis + len(inner)] == inner]


def _draws_are_last(arrays: Arrays, elements: int, subcarriers: int, draws_axis: str | None) -> bool:
    shape = arrays["Hc"].shape
    if "Hc" in arrays.stacked or len(shape) == 1:
        return False
    if draws_axis:
        return draws_axis == "last"
    if _inner_axes(shape, elements, subcarriers) != [0] or math.prod(shape) == elements * subcarriers:
        return False
    others = len(shape) - (2 if subcarriers > 1 else 1)
    if others == 3:
        return True
    if others == 2 and not arrays.matlab:
        return False
    raise arrays.error(
        f"the last axis of Hc {shape} can be the draws, or the antennas of a single draw; settle it with "
        "--set channel_file.draws_axis=last or =first"
    )


def _direct(arrays: Arrays, shape: tuple[int, ...], draws_last: bool) -> np.ndarray:
    stored = arrays["Hd"]
    if draws_last and shape[0] > 1 and "Hd" not in arrays.stacked:
        stored = np.moveaxis(stored.squeeze(), -1, 0) if stored.size > 1 else stored
    if without_ones(stored.shape) != without_ones(shape):
        raise arrays.error(
            f"Hd is shaped {arrays['Hd'].shape}, and Hc has {shape[0]} draws of {shape[-2]} × {shape[-1]} antennas"
        )
    return stored.reshape(shape)

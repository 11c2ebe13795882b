"""Files that hold only the cascaded channel Hc, the way over each element, as data sets of passive surfaces do."""

import math

from risemu.formats.channels.axes import Words
from risemu.formats.channels.layouts import MAX_FILE_ANTENNAS
from risemu.formats.readers.arrays import Arrays


def cascade_axes(arrays: Arrays, elements: int, subcarriers: int, draws_axis: str | None) -> Words:
    """Hc's axes, where `channel_file.axes` does not give them. Raises InputError.

    The elements' axis is the one of that length, and any subcarriers come right before it. The antennas' axes keep
    their order, and a single one is the first UE's.
    """
    shape = arrays["Hc"].shape
    before: Words = ()
    after: Words = ()
    if _draws_are_last(arrays, elements, subcarriers, draws_axis):
        after = ("draws",)
    elif _inner_axes(shape, elements, subcarriers) != [0]:
        before = ("draws",)
    one_draw = shape[len(before) : len(shape) - len(after)]
    places = _inner_axes(one_draw, elements, subcarriers)
    inner = ("subcarriers", "elements") if subcarriers > 1 else ("elements",)
    if not places or len(one_draw) > len(inner) + 2:
        band = f"{subcarriers} subcarriers, " if subcarriers > 1 else ""
        raise arrays.error(
            f"Hc is shaped {shape}, not (draws, {band}{elements} elements, N2, N1); say what its axes are, as in "
            '--set channel_file.axes.Hc="draws elements second first"'
        )
    antennas = ("second", "first")[2 + len(inner) - len(one_draw) :]
    words = (*before, *antennas[: places[0]], *inner, *antennas[places[0] :], *after)
    most = max((length for word, length in zip(words, shape, strict=True) if word in antennas), default=1)
    if most > MAX_FILE_ANTENNAS:
        raise arrays.error(
            f"Hc is shaped {shape}, which reads as {most} antennas, and the limit is "
            f"{MAX_FILE_ANTENNAS}; if those are draws, say so with --set channel_file.draws_axis=last"
        )
    return words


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

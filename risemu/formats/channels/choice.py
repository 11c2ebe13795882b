"""Choosing a file's layout, and telling the user what was chosen, what else fits, or why nothing does."""

import numpy as np

from risemu.errors import InputError
from risemu.formats.channels.axes import Words, as_settings, spelt
from risemu.formats.channels.layouts import MAX_FILE_ANTENNAS, Known, Layout, common_alternative, layouts
from risemu.formats.notes import note
from risemu.formats.readers.arrays import Arrays

_SAY_AXES = 'say what the axes are, as in --set channel_file.axes.H2="antennas elements draws"'


def choose_layout(arrays: Arrays, known: Known, settled: bool) -> Layout:
    """The plainest reading. A file of a `settled` kind gets no note on others. Raises InputError for none or two."""
    names = [name for name in ("H1", "H2", "Hc", "Hd") if name in arrays]
    _check_stated(arrays, known)
    found = layouts(arrays, names, known)
    if not found:
        raise _misfit(arrays, names, known)
    best, *others = found
    if others and others[0].cost == best.cost:
        by_end = "--set channel_file.draws_axis=first or =last, or " if others[0].draws_last != best.draws_last else ""
        raise arrays.error(
            f"the shapes {_shapes(arrays, names)} can be read as {best} or as {others[0]}; settle it with {by_end}"
            f"{_selecting(arrays, best, others[0])} for the first reading"
        )
    if not settled and (alternative := common_alternative(best, others)):
        note(
            f"{arrays.source}: read as {best}, but the shapes also fit another layout, of {alternative}; "
            f"{_selecting(arrays, alternative, best)} selects that"
        )
    _note_real(arrays, best)
    return best


def described(arrays: Arrays, layout: Layout) -> str:
    """Each array's axes, in the words of `channel_file.axes`."""
    return ", ".join(f'{name} "{spelt(name, _words(arrays, layout, name))}"' for name in layout.sizes)


def _words(arrays: Arrays, layout: Layout, name: str) -> Words:
    """One for each stored axis, if the layout has that; else for those that are longer than one."""
    sizes = layout.sizes[name]
    for words in (tuple(sizes), tuple(word for word in sizes if word != "draws"), tuple(sizes)[:-1]):
        if tuple(sizes[word] for word in words) == arrays[name].shape:
            return words
    return tuple(word for word in sizes if sizes[word] > 1 or word == "elements")


def _selecting(arrays: Arrays, wanted: Layout, other: Layout) -> str:
    differing = [name for name in wanted.sizes if wanted.axes[name] != other.axes[name]]
    return as_settings({name: _words(arrays, wanted, name) for name in differing})


def _note_real(arrays: Arrays, layout: Layout) -> None:
    """Radio channels are complex, so a real array most likely holds its two parts along an axis."""
    real = [
        name
        for name, sizes in layout.sizes.items()
        if name != "Hd" and "parts" not in sizes and not arrays[name].imag.any() and arrays[name].any()
    ]
    if not real:
        return
    with_parts = {}
    for name in real:
        words = _words(arrays, layout, name)
        if pairs := [word for word in words if layout.sizes[name][word] == 2 and word != "elements"]:
            with_parts[name] = tuple("parts" if word == pairs[-1] else word for word in words)
    advice = f"; if an axis holds real and imaginary parts, use {as_settings(with_parts)}" if with_parts else ""
    note(f"{arrays.source}: the channel in {' and '.join(real)} is purely real{advice}")


def _check_stated(arrays: Arrays, known: Known) -> None:
    for name, words in known.axes.items():
        if name not in arrays:
            raise arrays.error(f"channel_file.axes names {name}, which is not among the file's channels")
        if "parts" in words and np.iscomplexobj(arrays[name]) and arrays[name].imag.any():
            raise arrays.error(f"channel_file.axes.{name} has `parts`, but {name} is complex already")
    if "Hd" in arrays and "Hd" not in known.axes and any("users" in words for words in known.axes.values()):
        raise arrays.error(
            f"with users, Hd {arrays['Hd'].shape} needs its axes too, as in "
            '--set channel_file.axes.Hd="draws users second first"'
        )


def _misfit(arrays: Arrays, names: list[str], known: Known) -> InputError:
    """Names the array at fault, where one can be told."""
    shapes = _shapes(arrays, names)
    if layouts(arrays, names, known._replace(elements=2 * known.elements)):
        return arrays.error(
            f"the shapes {shapes} have twice the {known.elements} elements of ris_shape, which looks like a "
            "dual-polarized surface; choose one polarization with --set channel_file.polarization=0 or =1"
        )
    if "Hd" in names and (without := layouts(arrays, names[:-1], known)):
        return arrays.error(
            f"Hd is shaped {arrays['Hd'].shape}, and the others have {without[0]}; if it is their direct link, say "
            'what its axes are, as in --set channel_file.axes.Hd="draws second first"'
        )
    band = f"{known.subcarriers} subcarriers as in subcarrier_hz, " if (known.subcarriers or 1) > 1 else ""
    limits = f"{band}{known.elements} elements and at most {MAX_FILE_ANTENNAS} antennas"
    if known.axes:
        stated = ", ".join(f'{name} "{spelt(name, words)}"' for name, words in known.axes.items())
        parts = "; `parts` has length 2" if "parts" in stated else ""
        return arrays.error(f"the shapes {shapes} do not fit the axes {stated}, with {limits}{parts}")
    return arrays.error(
        f"the shapes {shapes} do not fit H1 (draws, elements, N1), H2 (draws, elements, N2) and Hd (draws, N2, N1), "
        f"with the draws {known.draws_axis or 'first or last'}, {limits}; {_SAY_AXES}"
    )


def _shapes(arrays: Arrays, names: list[str]) -> str:
    return ", ".join(f"{name} {arrays[name].shape}" for name in names)

"""Working out which axis is which, where `channel_file.axes` does not say.

Each common layout is tried on each array. The readings whose sizes agree are ranked by how much they assume.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import combinations, product
from typing import NamedTuple

from protocol.fields import USUAL_ANTENNAS
from risemu.formats.channels.axes import Words
from risemu.formats.readers.arrays import Arrays

MAX_FILE_ANTENNAS = 256
"""A file may hold a base station, which can be inspected and optimized for, though the protocol cannot serve it."""
MATRICES = {"H1": ("elements", "first"), "H2": ("elements", "second"), "Hd": ("second", "first")}
"""Of one draw and subcarrier, in our own layout."""

# The cost of each thing that a reading may assume. Only the order counts: each outweighs those above it together.
_BAND_BEFORE_DRAWS = 0.25
_DRAWS_LAST_IN_NUMPY = 1
_LOST_AXIS = 2
_SERVES_EVERY_DRAW = 10
_STRAY_AXIS = 20
"""An axis of length one where the layout has none."""
_UNUSUAL = 100
"""A transposed hop, or a very large UE."""
_LAST_RESORT = 1000


class Known(NamedTuple):
    """What the file and the settings say."""

    elements: int
    subcarriers: int | None
    axes: Mapping[str, Words]
    draws_axis: str | None
    from_surface: tuple[str, ...] = ()
    """The hops that this kind of file stores as antennas × elements."""


class _Fit(NamedTuple):
    """One array, read in one way."""

    sizes: dict[str, int]
    """In the order of its axes."""
    cost: float
    has_all_axes: bool
    has_stray_axis: bool = False
    transposed: bool = False


@dataclass
class Layout:
    sizes: dict[str, dict[str, int]]
    """Of each array, in the order of its axes."""
    counts: dict[str, int]
    """For all arrays together."""
    cost: float
    draws_last: bool
    transposed: list[str]
    has_stray_axis: bool
    serves_every_draw: bool
    """Whether an array has no draws, though another has. That is taken only if no reading gives draws to all."""

    @property
    def axes(self) -> dict[str, Words]:
        """Without those of length one, which tell no reading from another."""
        return {name: tuple(word for word in sizes if sizes[word] > 1) for name, sizes in self.sizes.items()}

    def count(self, word: str) -> int:
        return self.counts.get(word, 1)

    def __str__(self) -> str:
        counted = [f"{self.count('draws')} draw{'s' * (self.count('draws') > 1)}"]
        counted += [f"{self.count(word)} {word}" for word in ("users", "subcarriers") if self.count(word) > 1]
        return f"{', '.join(counted)}, {self.count('first')} and {self.count('second')} antennas"


def layouts(arrays: Arrays, names: list[str], known: Known) -> list[Layout]:
    """All that fit, the plainest first."""
    found = []
    for draws_last in (False, True) if known.draws_axis is None else (known.draws_axis == "last",):
        for band in _band_places(known):
            fits = [list(_fits(arrays, name, known, draws_last, band)) for name in names]
            for chosen in product(*fits):
                if layout := _together(dict(zip(names, chosen, strict=True)), known, draws_last):
                    layout.cost += _DRAWS_LAST_IN_NUMPY * (layout.draws_last and not arrays.matlab)
                    found.append(layout)
    if any(layout.count("draws") > 1 and not layout.serves_every_draw for layout in found):
        for layout in found:
            layout.cost += _LAST_RESORT * layout.serves_every_draw
    distinct: dict[tuple[Words, ...], Layout] = {}
    for layout in sorted(found, key=lambda layout: layout.cost):
        distinct.setdefault(tuple(layout.axes.values()), layout)
    return list(distinct.values())


def common_alternative(best: Layout, others: list[Layout]) -> Layout | None:
    """Another reading that is worth a note: one that assumes at most one unusual thing more."""
    for other in others:
        # A square matrix always fits both ways round, which matters where the file has transposed another one.
        if other.has_stray_axis or (other.counts == best.counts and not best.transposed):
            continue
        if best.transposed or other.cost < best.cost + 2 * _UNUSUAL:
            return other
    return None


def _band_places(known: Known) -> tuple[str | None, ...]:
    said = any("subcarriers" in words for words in known.axes.values())
    return ("before", "first", "after", "last") if said or (known.subcarriers or 1) > 1 else (None,)


def _fits(arrays: Arrays, name: str, known: Known, draws_last: bool, band: str | None) -> Iterator[_Fit]:
    shape = arrays[name].shape
    if name in known.axes:
        words = known.axes[name]
        if len(words) == len(shape):
            yield _Fit(dict(zip(words, shape, strict=True)), cost=0, has_all_axes=True)
        else:
            yield from (fit._replace(has_all_axes=True) for fit in _matches(shape, words, arrays.matlab))
        return
    usual = MATRICES[name][::-1] if name in known.from_surface else MATRICES[name]
    for transposed in (False, True):
        words, cost = _common_words(usual[::-1] if transposed else usual, draws_last, band)
        if transposed:
            cost += _LAST_RESORT if name == "Hd" else _UNUSUAL
        for fit in _matches(shape, words, arrays.matlab):
            draws_place = words.index("draws")
            stated_elsewhere = known.draws_axis and fit.has_all_axes and shape[draws_place] != fit.sizes["draws"]
            extra = _LAST_RESORT / 2 if stated_elsewhere else 0
            yield fit._replace(cost=fit.cost + cost + extra, transposed=transposed)


def _common_words(matrix: Words, draws_last: bool, band: str | None) -> tuple[Words, float]:
    """The subcarriers come right before or after the matrix, or first or last of all."""
    inner = {"before": ("subcarriers", *matrix), "after": (*matrix, "subcarriers")}.get(band or "", matrix)
    words = (*inner, "draws") if draws_last else ("draws", *inner)
    if band == "first":
        return ("subcarriers", *words), _BAND_BEFORE_DRAWS
    if band == "last":
        return (*words, "subcarriers"), _LAST_RESORT + _BAND_BEFORE_DRAWS
    return words, _LAST_RESORT if band == "after" else 0


def _matches(shape: tuple[int, ...], words: Words, matlab: bool) -> Iterator[_Fit]:
    """Each way to give the words to the axes, where those of length one may be missing or added."""
    lengths = [length for length in shape if length != 1]
    for kept in combinations(words, len(lengths)):
        sizes = dict.fromkeys(words, 1) | dict(zip(kept, lengths, strict=True))
        full = tuple(sizes.values())
        one_draw = tuple(length for word, length in sizes.items() if word != "draws")
        exact = shape in (full, one_draw) or (matlab and (*shape, 1) == full)
        has_all_axes = len(shape) == len(words)
        stray = not exact and len(shape) >= len(words)
        yield _Fit(sizes, 0 if exact else _STRAY_AXIS if stray else _LOST_AXIS, has_all_axes, stray)


def _together(fits: dict[str, _Fit], known: Known, draws_last: bool) -> Layout | None:
    """None unless the arrays agree. One without draws or users serves them all."""
    counts = {"elements": known.elements, "parts": 2}
    if known.subcarriers:
        counts["subcarriers"] = known.subcarriers
    for name, fit in fits.items():
        antennas = {"H1": ["first"], "H2": ["second"]}.get(name, ["first", "second"])
        for word, length in (dict.fromkeys(antennas, 1) | fit.sizes).items():
            serves_all = word in ("draws", "users") and length == 1
            if not serves_all and counts.setdefault(word, length) != length:
                return None
    most = max(counts["first"], counts["second"])
    has_band = any("subcarriers" in fit.sizes for fit in fits.values())
    if most > MAX_FILE_ANTENNAS or (counts.get("subcarriers", 1) > 1 and not has_band):
        return None
    cost = sum(fit.cost for fit in fits.values())
    cost += _UNUSUAL * sum(counts[word] > USUAL_ANTENNAS for word in ("first", "second"))
    with_draws = [fit for fit in fits.values() if fit.sizes.get("draws", 1) > 1]
    has_stray_axis = any(fit.has_stray_axis for fit in fits.values())
    serves_every_draw = 0 < len(with_draws) < len(fits)
    if serves_every_draw:
        plain = all(fit.has_all_axes for fit in with_draws) and not has_stray_axis
        cost += _SERVES_EVERY_DRAW if plain else _LAST_RESORT
    return Layout(
        sizes={name: fit.sizes for name, fit in fits.items()},
        counts=counts,
        cost=cost,
        draws_last=draws_last and bool(with_draws),
        transposed=[name for name, fit in fits.items() if fit.transposed],
        has_stray_axis=has_stray_axis,
        serves_every_draw=serves_every_draw,
    )

"""Measured states in an array file: a matrix of responses, and a vector of their frequencies."""

import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from hw_model.checks import finite
from hw_model.surface.codebook import MAX_STATES
from hw_model.surface.state_sweep import StateSweep
from risemu.errors import InputError
from risemu.formats.notes import note
from risemu.formats.readers import tables
from risemu.formats.readers.arrays import read_arrays
from risemu.formats.readers.entries import Spare
from risemu.formats.readers.tables import Column
from risemu.formats.states.curves import Curve, on_one_grid, rising
from risemu.formats.states.state_choices import RESPONSE_PARTS, Chosen
from risemu.formats.states.state_headers import FORMS
from risemu.formats.states.state_values import combined
from risemu.formats.unused import Unused, note_unused

_ARRAY_ROLES = ("response", *RESPONSE_PARTS, "frequency")
_OPTIONS = {"unit": tuple(tables.HERTZ), "states": ("columns", "rows")}


def read_state_arrays(path: Path, choices: Mapping[str, str]) -> StateSweep:
    """The arrays' names are read like a table's headings, and a complex one is the response. Raises InputError."""
    chosen = Chosen(path, {key.lower(): value for key, value in choices.items()})
    spare = read_arrays(path, ()).spare
    try:
        _check_choices(chosen)
        names = _names(spare, chosen)
        arrays = read_arrays(path, names, names)
        if lacking := [own for role, own in names.items() if role not in arrays]:
            raise arrays.lacks(lacking[0])
        values = _responses(arrays, names, path)
        hertz = _in_hertz(arrays["frequency"], names["frequency"], chosen) if "frequency" in arrays else None
        sweep = _sweep(_by_frequency(values, hertz, chosen), hertz)
    except ValueError as error:
        raise InputError(f"{path}: {str(error).removeprefix(f'{path}: ')}") from None
    alternatives = {name: _role(name, own) for name, own in spare.items() if name not in arrays.stored_as.values()}
    unused = [
        Unused(name, f"the states' {role}", chosen.also(role, name)) for name, role in alternatives.items() if role
    ]
    note_unused(path.absolute(), unused)
    return sweep


def _check_choices(chosen: Chosen) -> None:
    for key, value in chosen.choices.items():
        if key not in (*_ARRAY_ROLES, *_OPTIONS):
            raise ValueError(
                f"{key!r} is no choice for an array file; those are {', '.join([*_ARRAY_ROLES, *_OPTIONS])}"
            )
        if key in _OPTIONS and value.lower() not in _OPTIONS[key]:
            raise ValueError(f"{key} is one of {', '.join(_OPTIONS[key])}, not {value!r}")


def _as_heading(name: str) -> Column:
    return tables.column(0, name.rpartition(".")[2])


def _role(name: str, spare: Spare) -> str | None:
    if spare.size < 2:
        return None
    if spare.is_complex:
        return "response"
    quantity = "frequency" if re.search("(?i)freq", name) else _as_heading(name).quantity
    return quantity if quantity in _ARRAY_ROLES else None


def _names(spare: Mapping[str, Spare], chosen: Chosen) -> dict[str, str]:
    """The file's name for each array that is used."""
    given = {role: name for role, name in chosen.choices.items() if role in _ARRAY_ROLES}
    found = {role: [name for name in spare if _role(name, spare[name]) == role] for role in _ARRAY_ROLES}
    found |= {role: [name] for role, name in given.items()}
    parts = given.keys() - {"frequency"}
    forms = [form for form in (("response",), *FORMS) if parts <= set(form) and all(found[role] for role in form)]
    if not forms:
        held = str(list(spare)[:12])[:200]
        raise ValueError(
            f"it has no complex array of responses, nor a magnitude and a phase; it holds {held}; "
            f"name it as in {chosen.also('response', 'NAME')}"
        )
    names = {}
    for role in (*forms[0], "frequency"):
        plainest = max((_as_heading(name).certainty for name in found[role]), default=0)
        best = [name for name in found[role] if _as_heading(name).certainty == plainest]
        if len(best) > 1:
            raise ValueError(
                f"both {best[0]!r} and {best[1]!r} could be the {role}; choose one, as in {chosen.also(role, best[0])}"
            )
        if best:
            names[role] = best[0]
    return names


def _responses(arrays: Mapping[str, np.ndarray], names: Mapping[str, str], path: Path) -> np.ndarray:
    if "response" in names:
        return arrays["response"].astype(complex).squeeze()
    columns = [_as_heading(name)._replace(quantity=role) for role, name in names.items() if role != "frequency"]
    parts = [arrays[role].real.astype(float).squeeze() for role in names if role != "frequency"]
    if parts[0].shape != parts[-1].shape:
        raise ValueError(f"{columns[0].heading!r} is shaped {parts[0].shape}, and its other part {parts[-1].shape}")
    return finite(combined(columns, parts, lambda text: note(f"{path.absolute()}: {text}")), "a response")


def _in_hertz(stored: np.ndarray, name: str, chosen: Chosen) -> np.ndarray:
    values = stored.real.astype(float).ravel()
    unit = chosen.choices.get("unit", _as_heading(name).unit or "").lower()
    if unit not in tables.HERTZ:
        unit = "hz" if values.max() >= 1e6 else "mhz" if values.max() >= 1e3 else "ghz"
        if unit != "hz":
            taken, other = ("GHz", "MHz") if unit == "ghz" else ("MHz", "GHz")
            note(
                f"{chosen.path.absolute()}: {name!r} has no unit, and is taken for {taken}; another is given as in "
                f"{chosen.also('unit', other)}"
            )
    return values * tables.HERTZ[unit]


def _by_frequency(values: np.ndarray, hertz: np.ndarray | None, chosen: Chosen) -> np.ndarray:
    """(frequencies, states)."""
    if values.ndim > 2:
        raise ValueError(
            f"the responses are shaped {values.shape}, with an axis besides frequencies and states; "
            "save those of one angle or polarization as a matrix"
        )
    if hertz is None or len(hertz) == 1:
        if values.ndim == 2:
            raise ValueError(
                f"the responses are shaped {values.shape}, so they need a vector of frequencies; "
                f"name it as in {chosen.also('frequency', 'NAME')}"
            )
        return values.reshape(1, -1)
    values = values.reshape(-1, 1) if values.ndim < 2 else values
    ways = {"columns": values, "rows": values.T}
    stated = chosen.choices.get("states", "").lower()
    fitting = [way for way in ([stated] if stated else ways) if len(ways[way]) == len(hertz)]
    if not fitting:
        raise ValueError(f"the responses are shaped {values.shape}, which does not fit the {len(hertz)} frequencies")
    if len(fitting) > 1:
        note(
            f"{chosen.path.absolute()}: the responses are square, and each column is taken for a state; for rows, use "
            f"{chosen.also('states', 'rows')}"
        )
    return ways[fitting[0]]


def _sweep(values: np.ndarray, hertz: np.ndarray | None) -> StateSweep:
    if not 2 <= (count := values.shape[1]) <= MAX_STATES:
        raise ValueError(f"a codebook needs 2 to {MAX_STATES} states, not {count}")
    names = tuple(map(str, range(count)))
    if hertz is None:
        return StateSweep(values, None, names)
    if len(np.unique(hertz)) < len(hertz):
        raise ValueError("its frequencies repeat; a matrix has each of them once")
    curves = [rising(Curve("its states", hertz, own), "are they those of the responses?") for own in values.T]
    common_hz, on_grid = on_one_grid(curves)
    return StateSweep(on_grid, common_hz, names)

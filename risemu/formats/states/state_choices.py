"""Choosing what to take from a table of states, and naming the columns that call for a choice.

After the file's name, `:COLUMN=VALUE` keeps the rows with that value, and `:phase=COLUMN` says what a column is.
"""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from risemu.formats.readers import tables
from risemu.formats.readers.tables import Column, Row
from risemu.formats.states.state_headers import FORMS, Header, cell
from risemu.formats.states.state_rows import PickedRows, Rows
from risemu.formats.unused import Unused, choosing

RESPONSE_PARTS = ("magnitude", "loss", "phase", "real", "imag")
_ROLES = (*RESPONSE_PARTS, "state", "frequency")
_CHOSEN = 3
"""The certainty of a column that the user named."""
_INCIDENCE = re.compile(r"(?i)(?<![a-z])(theta|phi|aoi|inc|angle)(?![a-z])|inciden|azimuth|elevation|polari[sz]|[θφ]")
_MOST_VALUES = 10_000


@dataclass(frozen=True)
class Chosen:
    """A table, and the choices that followed its name."""

    path: Path
    choices: Mapping[str, str]

    def also(self, key: str, value: str) -> str:
        """What to type for one more choice."""
        return choosing(self.path, {**self.choices, key: value})


def with_roles(header: Header, choices: Mapping[str, str]) -> tuple[Header, dict[str, str]]:
    """The header with the meanings that the user gave, and the choices that are left, which pick rows."""
    roles: dict[Column, str] = {}
    left = {}
    for key, value in choices.items():
        role = key.lower()
        if role in _ROLES and (named := _for_role(header, role, value)):
            roles |= dict.fromkeys(named, role)
        elif role in RESPONSE_PARTS:
            raise ValueError(f"it has no column {value!r}; {_its_columns(header)}")
        else:
            left[key] = value
    if not roles:
        return header, left

    def meant(column: Column) -> Column:
        if column in roles:
            return column._replace(quantity=roles[column], certainty=_CHOSEN)
        return column._replace(quantity=None) if column.quantity in roles.values() else column

    columns = list(map(meant, header.columns))
    present = {column.quantity for column in columns}
    parts = set(roles.values()).intersection(RESPONSE_PARTS)
    forms = [form for form in FORMS if parts <= set(form) <= present]
    if not forms:
        raise ValueError("a response is a magnitude and a phase, or real and imag; choose both parts of one of these")
    return header._replace(columns=columns, form=forms[0]), left


def _for_role(header: Header, role: str, name: str) -> list[Column]:
    """By its heading, or else by a part of the headings of that kind, such as S21."""
    if named := _named(header, name):
        return named
    return [column for column in header.columns if column.quantity == role and _plain(name) in _plain(column.heading)]


def _named(header: Header, name: str) -> list[Column]:
    whole = [column for column in header.columns if _plain(column.heading) == _plain(name)]
    return whole or [column for column in header.columns if _plain(_without_unit(column.heading)) == _plain(name)]


def _plain(text: str) -> str:
    return "".join(text.casefold().split())


def _without_unit(heading: str) -> str:
    return re.sub(r"\s*(\[[^\]]*\]|\([^()]*\))$", "", heading) or heading


def _its_columns(header: Header) -> str:
    return f"its columns are {str([column.heading for column in header.columns[:12]])[:400]}"


def picked(header: Header, rows: Rows, choices: Mapping[str, str]) -> Rows:
    """The rows that have each of the chosen values. Raises ValueError."""
    for name, value in choices.items():
        columns = _named(header, name) or header.best(name.lower())
        if not columns:
            raise ValueError(f"it has no column {name!r} to choose rows by; {_its_columns(header)}")
        keys = rows.keys(columns[0])
        firsts = np.sort(np.unique(keys, return_index=True)[1])[:_MOST_VALUES]
        texts = [cell(rows.row(first), columns[0]) for first in firsts]
        matching = [keys[first] for first, text in zip(firsts, texts, strict=True) if _is_value(text, value)]
        if not matching:
            raise ValueError(f"no row has {value!r} in {columns[0].heading!r}; it has {_listed(texts) or 'none'}")
        rows = PickedRows(rows, np.flatnonzero(np.isin(keys, matching)))
    return rows


def _is_value(text: str, wanted: str) -> bool:
    """As numbers if both are, so that 25 is 25.0 and 25°; else as text."""
    found, asked = (tables.number(re.sub(r"\s*(°|deg)$", "", each)) for each in (text, wanted))
    if found is None or asked is None:
        return _plain(text) == _plain(wanted)
    return math.isclose(found, asked, rel_tol=1e-9)


def _listed(texts: list[str]) -> str:
    return ", ".join(repr(text[:30]) for text in texts[:8]) + ", …" * (len(texts) > 8)


def parameter_columns(header: Header) -> list[Column]:
    """Those that are neither a response, the frequency nor the state's number: a bias, an angle, a remark."""
    used = [column for quantity in ("state", "bits") for column in header.best(quantity)]
    used += header.best("frequency")[:1]
    return [column for column in header.columns if column not in used and column.quantity not in RESPONSE_PARTS]


def values_in(rows: list[Row], column: Column) -> list[str]:
    """Each once. An empty cell is no value, as a remark is often made on a few rows only."""
    return list(dict.fromkeys(text for row in rows if (text := cell(row, column))))


def picking(chosen: Chosen, column: Column, value: str) -> str:
    return chosen.also(_without_unit(column.heading), value)


def mixture_error(chosen: Chosen, column: Column, values: list[str]) -> ValueError:
    return ValueError(
        f"it holds its states at {len(values)} values of {column.heading!r} ({_listed(values)}), and a codebook is for "
        f"one; choose it after the file's name, as in {picking(chosen, column, values[0])}"
    )


def mixing_columns(header: Header, states: list[Row], chosen: Chosen) -> Iterator[Unused]:
    """The columns that may have multiplied the states, from a row of each. Raises ValueError for an incidence angle.

    Two diodes' biases rightly give a state for each pair of values, but no controller sets where a wave comes from.
    """
    numbered = any(len(values_in(states, own)) == len(states) for own in header.best("state") if _is_certain(own))
    for column in parameter_columns(header):
        values = values_in(states, column)
        if len(values) < 2 or not all(cell(row, column) for row in states):
            continue
        is_incidence = _INCIDENCE.search(column.heading) and not tables.is_statistic(column.heading)
        is_swept = 2 * len(values) <= len(states) and len(states) % len(values) == 0
        if is_incidence and is_swept and not numbered:
            raise mixture_error(chosen, column, values)
        if is_incidence or (len(values) < len(states) and not numbered):
            role = f"a condition of the measurement, and no part of what tells its {len(states)} states apart"
            yield Unused(column.heading, role, picking(chosen, column, values[0]))


def _is_certain(state_column: Column) -> bool:
    """An `index` may only count the rows."""
    return state_column.certainty == _CHOSEN or "state" in state_column.heading.casefold()


def refuse_stacked_conditions(label: Column, states: list[Row], chosen: Chosen) -> None:
    """Columns side by side are no further states if the rows already hold several. `label` tells them apart."""
    values = values_in(states, label)
    if 1 < len(values) < len(states):
        raise mixture_error(chosen, label, values)


def alternative_columns(header: Header, chosen: Chosen) -> Iterator[Unused]:
    """Other responses than the one taken, unless they are merely its other form."""
    used = [header.only(quantity) for quantity in header.form]
    for column in header.columns:
        if column in used or column.quantity not in RESPONSE_PARTS:
            continue
        same = [own for own in used if own.quantity == column.quantity] or used
        same_ports = tables.s_parameter(column.heading) == tables.s_parameter(same[0].heading)
        other_form = column.quantity not in header.form or column.unit != same[0].unit
        if not (same_ports and other_form and column.certainty):
            yield Unused(column.heading, f"the states' {column.quantity}", chosen.also(column.quantity, column.heading))

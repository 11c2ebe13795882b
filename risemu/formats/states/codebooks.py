"""Measured states, from a table or from a network analyser's file for each."""

import os
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hw_model import checks
from hw_model.settings import RadioSettings
from hw_model.surface.codebook import MAX_STATES, Codebook
from hw_model.surface.state_sweep import StateSweep, in_ghz
from risemu.errors import InputError
from risemu.formats.notes import note
from risemu.formats.readers.arrays import is_array_file
from risemu.formats.readers.choices import split_choice, split_choices
from risemu.formats.states import analyser_csv, state_names, touchstone
from risemu.formats.states.curves import Curve, on_one_grid
from risemu.formats.states.gating import gated
from risemu.formats.states.references import SUSPECT_GAIN, in_usable_band, referenced
from risemu.formats.states.state_arrays import read_state_arrays
from risemu.formats.states.state_tables import read_table

MAX_RESPONSES = 2**23
"""States times frequencies."""
_MAX_GAIN = 10
_FREE_SPACE_OHMS = 377
_APPLY = "`risemu states FOLDER --plate FILE --empty FILE --out TABLE.csv` applies references"


class Measured(NamedTuple):
    sweep: StateSweep
    source: Path
    causes_of_gain: str
    files: StateSweep | None = None
    """As the analyser saw them, the references too."""

    def at(self, hertz: float) -> np.ndarray:
        """The states. Only a frequency in use is judged, as a sweep may reach far past the panel's band."""
        (values,) = self.sweep.at(np.array([hertz]))
        if (strongest := abs(values).max()) > SUSPECT_GAIN:
            where = f" at {hertz / 1e9:g} GHz" if self.sweep.varies else ""
            note(
                f"{self.source.absolute()}: states lie well above 0 dB{where}, up to {20 * np.log10(strongest):+.1f} "
                f"dB, which no passive element gives; {self.causes_of_gain}"
            )
        return values


def read_codebook(path: str | Path, carrier_hz: float | None = None) -> Codebook:
    """A table or an array file of states, or a folder with a Touchstone or CSV file per state. Raises InputError.

    Choices may follow the file's name, as in `cell.csv:Theta=0`, which keeps the rows of one angle.

    Several frequencies are interpolated at `carrier_hz`. Without it, `optimize` takes its channels' carrier, and until
    then the values are those at the default of `radio.carrier_hz`, or at the table's nearer end.
    """
    path = Path(path).absolute()
    carrier_hz = checks.carrier_hz(carrier_hz)
    measured = _read_once(path, _version_of(path))
    sweep = measured.sweep
    hertz = carrier_hz or float(np.clip(RadioSettings().carrier_hz, *sweep.range_hz))
    try:
        values = measured.at(hertz)
        if (abs(values) > _MAX_GAIN).any():
            raise InputError(f"a magnitude is above {_MAX_GAIN}; is the column named for its unit?")
        codebook = Codebook(values, sweep=sweep, carrier_hz=carrier_hz)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if sweep.frequencies_hz is not None and sweep.varies:
        until = "" if carrier_hz else ", until channels give a carrier"
        note(f"{path}: the states of {in_ghz(sweep.frequencies_hz)} are interpolated at {hertz / 1e9:g} GHz{until}")
    return codebook


def _version_of(path: Path) -> tuple[object, ...]:
    try:
        return tuple((file, file.stat().st_mtime_ns, file.stat().st_size) for file in files_behind(path))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


@lru_cache(2)
def _read_once(path: Path, version: tuple[object, ...]) -> Measured:
    """A run asks for its tables several times, and a large one takes seconds."""
    if _is_folder(path) and (references := state_names.references_among(files_behind(path))):
        raise InputError(f"{path}: {_listed(references)} like a reference, not a state; {_APPLY}")
    return read_states([path])


def _is_folder(path: Path) -> bool:
    return os.path.isdir(path)  # noqa: PTH112, as Path.is_dir raises on a name that long choices made too long


def files_behind(path: Path) -> list[Path]:
    """A folder's Touchstone files, or else its CSV files. macOS puts a hidden one beside each on a memory stick."""
    if not _is_folder(path):
        return [split_choice(path)[0]]
    try:
        files = sorted(file for file in path.iterdir() if not file.name.startswith("."))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    return list(filter(touchstone.is_touchstone, files)) or list(filter(analyser_csv.is_csv, files))


def read_states(
    paths: Sequence[Path],
    parameter: str | None = None,
    plate: Path | None = None,
    empty: Path | None = None,
    gate_ns: tuple[float, float] | None = None,
) -> Measured:
    """From one table, or from an analyser's files and folders of them. Raises InputError.

    `plate` and `empty` are the references of a free-space measurement, and `gate_ns` the delays to keep of every file.
    """
    for path in paths:
        file, choice = split_choice(path)
        if not os.path.exists(file):  # noqa: PTH110, as Path.exists raises on a name that is too long
            raise InputError(f"cannot read {path}: No such file or directory")
        if choice and (len(paths) > 1 or file.is_dir() or touchstone.is_touchstone(file)):
            raise InputError(f"{path}: a choice after the name is for a table or an array file, given alone")
    others = [path for path in paths if not _is_folder(path) and not touchstone.is_touchstone(path)]
    if others and len(paths) == 1:
        if parameter or plate or empty or gate_ns:
            raise InputError("--parameter, --plate, --empty and --gate-ns are for Touchstone or CSV files, not a table")
        file, choices = split_choices(paths[0])
        read = read_state_arrays if is_array_file(file) else read_table
        return Measured(read(file, choices), file, "are the columns named for their units?")
    if tables := [path for path in others if not analyser_csv.is_csv(path)]:
        raise InputError(f"{tables[0]} is no Touchstone (.s1p, .s2p, .ts) or CSV file, and a table must be given alone")
    references = {name: path for name, path in (("plate", plate), ("empty", empty)) if path}
    states = _state_files(paths, list(references.values()))
    files = in_usable_band(_read_files([*states, *references.values()], parameter), list(references))
    sweep = referenced(gated(files, gate_ns) if gate_ns else files, list(references))
    causes = f"is an amplifier's gain in the files? {_APPLY}"
    if references:
        causes = "a solver's export needs no references; or are --plate and --empty swapped, or from another set-up?"
    return Measured(sweep, states[0].parent, causes, files)


def _state_files(paths: Sequence[Path], references: list[Path]) -> list[Path]:
    """A file in a folder that looks like a reference is left out. One that was named is taken, with a note."""
    known = {path.resolve() for path in references}
    if len(known) < len(references):
        raise InputError("--plate and --empty name the same file")
    given = {file.resolve(): file for path in paths for file in files_behind(path)}
    files = [file for place, file in given.items() if place not in known]
    suspects = state_names.references_among(files)
    if left_out := [file for file in suspects if file not in paths]:
        note(f"{_listed(left_out)} like a reference, and so left out; --plate FILE and --empty FILE apply references")
        files = [file for file in files if file not in left_out]
    suspects += state_names.ambiguous_among(files)
    if ambiguous := [file for file in files if file in suspects]:
        note(f"{_listed(ambiguous)} like a reference, but taken for a state; {_APPLY}")
    if not files:
        raise InputError(f"{paths[0]} holds no Touchstone files (.s1p, .s2p, .ts) or CSV files of states")
    if len(files) == 1:
        raise InputError(f"{files[0]} holds one state alone; give a file for each of two or more, or their folder")
    if len(files) > MAX_STATES:
        raise InputError(f"{len(files)} files are more than the limit of {MAX_STATES} states")
    return state_names.in_state_order(files)


def _read_files(files: list[Path], parameter: str | None) -> StateSweep:
    curves = []
    for file in files:
        reader = analyser_csv if analyser_csv.is_csv(file) else touchstone
        curves.append(reader.read_curve(file, parameter))
        if (count := len(curves[-1].hertz) * len(files)) > MAX_RESPONSES:
            raise InputError(f"{file}: files × frequencies are {count}; the limit is {MAX_RESPONSES}")
    hertz, responses = on_one_grid(_at_one_impedance(curves, parameter))
    return StateSweep(responses, hertz, names=tuple(file.stem for file in files))


def _at_one_impedance(curves: list[Curve], parameter: str | None) -> list[Curve]:
    """Reflections compare only against the same impedance, and a panel faces that of free space."""
    stated = [curve.ohms for curve in curves if curve.ohms]
    if len({ohms if len(set(ohms)) > 1 else ohms[:1] for ohms in stated}) < 2:
        return curves
    common = min(stated, key=lambda ohms: abs(ohms[0] - _FREE_SPACE_OHMS))
    note(f"the files' impedances differ, so all were renormalized to {common[0]:g} Ω, the nearest to free space")
    return [
        curve if curve.ohms in (None, common) else touchstone.read_curve(Path(curve.name), parameter, common)
        for curve in curves
    ]


def _listed(files: list[Path]) -> str:
    names = ", ".join(file.name for file in files[:6]) + (", …" if len(files) > 6 else "")
    return f"{names} {'looks' if len(files) == 1 else 'look'}"

"""Measured states, from a table or from a Touchstone file for each."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from hw_model import checks
from hw_model.codebook import MAX_STATES, Codebook
from hw_model.settings import RadioSettings
from hw_model.state_sweep import StateSweep, in_ghz
from risemu.errors import InputError
from risemu.formats.notes import note
from risemu.formats.states import state_names, touchstone
from risemu.formats.states.curves import on_one_grid
from risemu.formats.states.state_tables import read_table

MAX_RESPONSES = 2**23
"""States times frequencies."""
_MAX_GAIN = 10
_SUSPECT_DB = 3
"""No passive element passes 0 dB, and a free-space measurement ripples by a decibel or two."""
_APPLY = "`risemu states FOLDER --plate FILE --empty FILE --out TABLE.csv` applies references"


def read_codebook(path: str | Path, carrier_hz: float | None = None) -> Codebook:
    """A table with a row per state, or a folder with a Touchstone file per state. Raises InputError.

    Several frequencies are interpolated at `carrier_hz`. Without it, `optimize` takes its channels' carrier, and until
    then the values are those at the default of `radio.carrier_hz`, or at the table's nearer end.
    """
    path = Path(path).absolute()
    carrier_hz = checks.carrier_hz(carrier_hz)
    sweep = _read_once(path, _version_of(path))
    hertz = carrier_hz or float(np.clip(RadioSettings().carrier_hz, *sweep.range_hz))
    try:
        (values,) = sweep.at(np.array([hertz]))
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
def _read_once(path: Path, version: tuple[object, ...]) -> StateSweep:
    """A run asks for its tables several times, and a large one takes seconds."""
    if path.is_dir() and (references := state_names.references_among(touchstone.files_in(path))):
        raise InputError(f"{path}: {_listed(references)} like a reference, not a state; {_APPLY}")
    return read_states([path])


def files_behind(path: Path) -> list[Path]:
    return touchstone.files_in(path) if path.is_dir() else [path]


def read_states(
    paths: Sequence[Path], parameter: str | None = None, plate: Path | None = None, empty: Path | None = None
) -> StateSweep:
    """From one table, or from Touchstone files and folders of them. Raises InputError.

    With the response of a metal `plate` and that of the `empty` holder, Γ = −(S − S_empty) / (S_plate − S_empty).
    """
    for path in paths:
        if not path.exists():
            raise InputError(f"cannot read {path}: No such file or directory")
    if tables := [path for path in paths if not path.is_dir() and not touchstone.is_touchstone(path)]:
        if len(paths) > 1:
            raise InputError(f"{tables[0]} is no Touchstone file (.s1p, .s2p, .ts), and a table must be given alone")
        if parameter or plate or empty:
            raise InputError("--parameter, --plate and --empty are for Touchstone files, not for a table")
        sweep = read_table(tables[0])
        _note_gain(sweep, tables[0], "are the columns named for their units?")
        return sweep
    references = {name: path for name, path in (("plate", plate), ("empty", empty)) if path}
    files = _state_files(paths, list(references.values()))
    sweep = _read_files([*files, *references.values()], parameter)
    measured = sweep.responses[:, : len(files)]
    heard = dict(zip(references, sweep.responses[:, len(files) :].T[..., None], strict=True))
    sweep = replace(sweep, responses=_referenced(measured, **heard), names=sweep.names[: len(files)])
    causes = "a solver's export needs no references; or are --plate and --empty swapped, or from another set-up?"
    _note_gain(sweep, files[0].parent, causes if references else f"is an amplifier's gain in the files? {_APPLY}")
    return sweep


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
    suspects += state_names.doubtful_among(files)
    if doubtful := [file for file in files if file in suspects]:
        note(f"{_listed(doubtful)} like a reference, but taken for a state; {_APPLY}")
    if not files:
        raise InputError(f"{paths[0]} holds no Touchstone files (.s1p, .s2p, .ts) of states")
    if len(files) == 1:
        raise InputError(f"{files[0]} holds one state alone; give a file for each of two or more, or their folder")
    if len(files) > MAX_STATES:
        raise InputError(f"{len(files)} files are more than the limit of {MAX_STATES} states")
    return state_names.in_state_order(files)


def _read_files(files: list[Path], parameter: str | None) -> StateSweep:
    curves = []
    for file in files:
        curves.append(touchstone.read_curve(file, parameter))
        if (count := len(curves[-1].hertz) * len(files)) > MAX_RESPONSES:
            raise InputError(f"{file}: files × frequencies are {count}; the limit is {MAX_RESPONSES}")
    hertz, responses = on_one_grid(curves)
    return StateSweep(responses, hertz, names=tuple(file.stem for file in files))


def _referenced(measured: np.ndarray, plate: np.ndarray | None = None, empty: np.ndarray | None = None) -> np.ndarray:
    background = 0 if empty is None else empty
    if plate is None:
        if empty is not None:
            note("without --plate, the states keep the loss and the delay of the way to the panel and back")
        return measured - background
    if (plate == background).any():
        raise InputError("at some frequency the plate reflects nothing beyond the empty holder, so it is no reference")
    return checks.finite(-(measured - background) / (plate - background), "the result of the references")


def _note_gain(sweep: StateSweep, source: Path, causes: str) -> None:
    strongest = abs(sweep.responses).max(axis=1)
    high = strongest > 10 ** (_SUSPECT_DB / 20)
    if high.any():
        where = f" at {high.sum()} of {len(high)} frequencies" if sweep.varies else ""
        note(
            f"{source.absolute()}: states lie well above 0 dB{where}, up to {20 * np.log10(strongest.max()):+.1f} dB, "
            f"which no passive element gives; {causes}"
        )


def _listed(files: list[Path]) -> str:
    names = ", ".join(file.name for file in files[:6]) + (", …" if len(files) > 6 else "")
    return f"{names} {'looks' if len(files) == 1 else 'look'}"

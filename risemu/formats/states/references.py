"""The references of a free-space measurement: a metal plate in the panel's place, and the empty holder."""

from dataclasses import replace

import numpy as np

from hw_model import checks
from hw_model.surface.state_sweep import StateSweep, in_ghz
from risemu.errors import InputError
from risemu.formats.notes import note

SUSPECT_GAIN = 10 ** (3 / 20)
"""No passive element passes 0 dB, and a free-space measurement ripples by a decibel or two."""
_WEAK = 10 ** (-30 / 20)
"""Of the plate's strongest echo. A horn's gain varies far less in its band, and falls far more below its cut-off."""


def referenced(files: StateSweep, references: list[str]) -> StateSweep:
    """Γ = −(S − S_empty) / (S_plate − S_empty). `references` names the last of the `files`: "plate" or "empty"."""
    states, plate = _less_empty(files, references)
    if plate is None and references:
        note("without --plate, the states keep the loss and the delay of the way to the panel and back")
    if plate is not None:
        if not plate.all():
            raise InputError(
                "at some frequency the plate reflects nothing beyond the empty holder, so it is no reference"
            )
        states = checks.finite(-states / plate[:, None], "the result of the references")
    return replace(files, responses=states, names=files.names[: states.shape[1]])


def in_usable_band(files: StateSweep, references: list[str]) -> StateSweep:
    """Without the ends of a sweep at which the plate is lost in noise: it is weak, and states seem to outshine it."""
    states, plate = _less_empty(files, references)
    if plate is None or files.frequencies_hz is None:
        return files
    strong = np.flatnonzero(abs(plate) >= _WEAK * abs(plate).max())
    unsound = abs(states).max(axis=1) >= SUSPECT_GAIN * abs(plate)
    start = strong[0] if unsound[: strong[0]].any() else 0
    stop = strong[-1] + 1 if unsound[strong[-1] + 1 :].any() else len(plate)
    hertz = files.frequencies_hz[start:stop]
    if len(hertz) < len(plate):
        note(
            f"the usable band is {in_ghz(hertz)}; in the rest of {in_ghz(files.frequencies_hz)} the plate's echo is "
            "lost in noise, so that is left out"
        )
    return replace(files, responses=files.responses[start:stop], frequencies_hz=hertz)


def _less_empty(files: StateSweep, references: list[str]) -> tuple[np.ndarray, np.ndarray | None]:
    """What the states (frequencies, states) and the plate add to the empty holder."""
    count = len(files.names) - len(references)
    heard = dict(zip(references, files.responses[:, count:].T, strict=True))
    empty = heard.get("empty", np.zeros(len(files.responses)))
    return files.responses[:, :count] - empty[:, None], heard["plate"] - empty if "plate" in heard else None

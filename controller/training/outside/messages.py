"""The bodies of the board link's messages (docs/reference/board-link.md). Each reader raises LinkFault."""

import math
import re
import struct
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from controller.calibration.factors import Calibration
from controller.estimation.pilot_design import PilotDesign
from controller.training.outside.packets import LEADING_FIELDS, LinkFault
from hw_model.front_end.adc import AdcBurst
from hw_model.surface.design import Surface
from protocol.messages import MAX_PHASE_SLOTS

MAX_SAMPLES = 2**20
"""Slots times chains, in one training."""
MAX_STAGES = 16
_STAGE_NAME = re.compile(rb"([A-Za-z]\w*)\0*")
_STAGE_NAME_BYTES = 16


class TimeUnit(IntEnum):
    none = 0
    nanoseconds = 1
    instructions = 2


class Ready(NamedTuple):
    slots: int
    """The pilots that the firmware would like; 0 leaves it to the board."""
    time_unit: TimeUnit


class Profiles(NamedTuple):
    """The arguments of `Hardware.absorb`."""

    states: np.ndarray
    selection: np.ndarray


class Answer(NamedTuple):
    states: np.ndarray
    time: int
    estimate: tuple[np.ndarray, np.ndarray] | None
    stages: dict[str, int]
    """Parts of `time`; empty if the firmware names none."""


def _head(message: str, *values: object) -> bytes:
    return struct.pack("<" + "".join(LEADING_FIELDS[message].values()), *values)


def surface_tables(surface: Surface, calibration: Calibration | None) -> dict[str, np.ndarray]:
    assert surface.absorption.values is not None and surface.reflection.values is not None
    return {
        "absorption": surface.absorption.values,
        "reflection": surface.reflection.values,
        "response": (calibration.corrected(surface.waveguide) if calibration else surface.waveguide).conj(),
        "chain_gains": calibration.chains if calibration else np.ones(surface.chains, complex),
    }


def surface_body(
    surface: Surface, calibration: Calibration | None, noise_var: float, hermitian: bool, slot_us: float
) -> bytes:
    tables = surface_tables(surface, calibration)
    counts = *surface.shape, surface.chains, surface.blocks, len(tables["absorption"]), len(tables["reflection"])
    head = _head("surface", *counts, surface.adc_bits, hermitian, surface.spacing_wavelengths, noise_var, slot_us)
    return head + b"".join(table.astype("<c8").tobytes() for table in tables.values())


def train_body(
    training: PilotDesign, ues: tuple[int, ...], sender: int, amplitudes: tuple[float, ...], direct: np.ndarray
) -> bytes:
    plan = training.plan
    head = _head("train", plan.slots, *ues, *plan.ue_antennas, sender, training.pilot_kind == "orthogonal")
    pilots = plan.pilots.T * np.repeat(amplitudes, plan.ue_antennas)
    return head + pilots.astype("<c8").tobytes() + direct.astype("<c8").tobytes()


def samples_body(bursts: list[AdcBurst]) -> bytes:
    steps = struct.pack(f"<{len(bursts)}f", *(burst.step for burst in bursts))
    return (
        _head("samples", len(bursts[0].codes))
        + steps
        + b"".join(burst.codes.astype("<i4").tobytes() for burst in bursts)
    )


def read_ready(body: bytes) -> Ready:
    fields = _Fields("ready", body)
    slots = fields.below("slots", "<u4", MAX_PHASE_SLOTS + 1)
    unit = fields.below("time_unit", "<u4", len(TimeUnit))
    fields.end()
    return Ready(int(slots), TimeUnit(int(unit)))


def read_profiles(body: bytes, surface: Surface, slots: int) -> Profiles:
    assert surface.absorption.values is not None
    fields = _Fields("profiles", body)
    if not (count := int(fields.below("count", "<u4", 2**16 + 1))):
        raise LinkFault("profiles.count is 0")
    states = fields.below("states", "<u2", len(surface.absorption.values), surface.blocks, count, surface.group)
    choice = fields.below("selection", "<u2", count, slots, surface.chains)
    fields.end()
    return Profiles(states, choice + count * (np.arange(surface.chains) % surface.blocks))


def read_estimate(body: bytes, elements: int, antennas: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    fields = _Fields("estimate", body)
    first = fields.finite("h1", elements, antennas[0])
    second = fields.finite("h2", elements, antennas[1])
    fields.end()
    return first, second


def read_stages(body: bytes) -> dict[str, int]:
    """A name that comes again adds its time to the first."""
    fields = _Fields("stages", body)
    count = int(fields.below("count", "<u4", MAX_STAGES + 1))
    names = fields.below("names", "u1", 2**8, count, _STAGE_NAME_BYTES)
    times = fields.below("times", "<u8", 2**63, count)
    fields.end()
    stages: dict[str, int] = {}
    for index, (letters, time) in enumerate(zip(names.tolist(), times.tolist(), strict=True)):
        if not (name := _STAGE_NAME.fullmatch(bytes(letters))) or name[1] == b"total":
            raise LinkFault(
                f"stages.names[{index}] is {bytes(letters).rstrip(bytes(1))!r}, not a word of letters, digits and "
                "underscores other than total"
            )
        stages[name[1].decode()] = stages.get(name[1].decode(), 0) + time
    return stages


def read_states(body: bytes, surface: Surface) -> tuple[np.ndarray, int]:
    """The states and the time."""
    assert surface.reflection.values is not None
    fields = _Fields("states", body)
    time = int(fields.below("time", "<u8", 2**63))
    states = fields.below("states", "<u2", len(surface.reflection.values), surface.elements)
    fields.end()
    return states, time


class _Fields:
    """Takes a body's fields in their order."""

    def __init__(self, message: str, body: bytes) -> None:
        self._message = message
        self._rest = memoryview(body)
        self._field = ""

    def below(self, field: str, dtype: str, limit: int, *shape: int) -> np.ndarray:
        values = self._take(field, dtype, shape)
        self._require(values <= limit - 1, values, f"0 to {limit - 1}")
        return values.astype(np.int64)

    def finite(self, field: str, *shape: int) -> np.ndarray:
        values = self._take(field, "<c8", shape)
        self._require(np.isfinite(values), values, "finite")
        return values.astype(complex)

    def end(self) -> None:
        if self._rest:
            raise LinkFault(f"{self._field} is followed by {len(self._rest)} bytes too many")

    def _take(self, field: str, dtype: str, shape: tuple[int, ...]) -> np.ndarray:
        self._field = f"{self._message}.{field}"
        size = math.prod(shape) * np.dtype(dtype).itemsize
        if size > len(self._rest):
            raise LinkFault(f"{self._field} needs {size} bytes, but has {len(self._rest)}")
        values = np.frombuffer(self._rest[:size], dtype)
        self._rest = self._rest[size:]
        return values.reshape(shape)

    def _require(self, valid: np.ndarray, values: np.ndarray, rule: str) -> None:
        if not valid.all():
            place = np.unravel_index(valid.argmin(), values.shape)
            raise LinkFault(f"{self._field}{''.join(f'[{i}]' for i in place)} is {values[place]}, not {rule}")

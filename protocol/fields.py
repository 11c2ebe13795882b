"""What messages are made of: their limits, the types of their fields, and samples as bytes."""

from enum import StrEnum
from typing import TYPE_CHECKING, Annotated, ClassVar, Self

import numpy as np
from pydantic import AfterValidator, BaseModel, ConfigDict, Field

if TYPE_CHECKING:
    from pydantic._internal._model_construction import ModelMetaclass
else:
    ModelMetaclass = type(BaseModel)

MAX_ANTENNAS = 64
USUAL_ANTENNAS = 16
"""The most without the option `arrays`."""
SUBARRAY = 8
"""With that option, so many antennas are usually enough for a probe."""
MAX_STREAMS = 16
MAX_PAIRS = 32
MAX_USERS_AT_ONCE = 8
MAX_PILOT_ROWS = (1 + MAX_USERS_AT_ONCE) * MAX_ANTENNAS
MAX_BLOCK_SLOTS = 1024
MAX_BLOCK_SAMPLES = USUAL_ANTENNAS * MAX_BLOCK_SLOTS
MAX_PHASE_SLOTS = 65536
MAX_PHASE_SAMPLES = 400 * MAX_BLOCK_SAMPLES
"""So that a whole phase fits into a socket's queue."""
SAMPLE_BYTES = 8
MAX_DEVIATION_BYTES = 220 * 1024
"""Leaves room in a message for the rest of `feedback`."""
MAX_FITTED_PATTERNS = 1024
MAX_FITTED_ELEMENTS = 16384
"""Of a scan whose paths the receiver is to find."""
MAX_BLOCKS = 32
"""Transport blocks in a frame, and on their way at once."""
MAX_MANIFEST_BYTES = 512
FULL_QUEUE = 2**40
"""The backlog of a sender that never runs out."""
Burst = tuple[int, np.ndarray]
"""A first slot, and samples (slots, subcarriers · antennas)."""


class Channel(StrEnum):
    CONTROL = "control"
    AIR = "air"


def fewest_probing(antennas: int) -> int:
    """The antennas that a probe must have room for. Only an array above the usual size is sure of the option."""
    return antennas if antennas <= USUAL_ANTENNAS else SUBARRAY


def pack_samples(samples: np.ndarray) -> bytes:
    """(slots, antennas) as little-endian float32 pairs, slot by slot."""
    return samples.astype("<c8").tobytes()


def unpack_samples(data: bytes, antennas: int) -> np.ndarray:
    return np.frombuffer(data, "<c8").reshape(-1, antennas)


def pack_blocks(slot: int, samples: np.ndarray, most_slots: int = MAX_BLOCK_SLOTS) -> list[tuple[int, bytes]]:
    """A burst that starts at `slot`, as the first slot and the samples of each block."""
    step = min(most_slots, MAX_BLOCK_SAMPLES // samples[0].size)
    return [(slot + at, pack_samples(samples[at : at + step])) for at in range(0, len(samples), step)]


def _check_samples(data: bytes) -> bytes:
    if len(data) % SAMPLE_BYTES:
        raise ValueError(f"length must be a multiple of {SAMPLE_BYTES} bytes")
    if _has_unsound_part(data):
        raise ValueError("samples must be finite and below 2^49 in magnitude")
    return data


def _has_unsound_part(data: bytes) -> bool:
    if len(data) > _SHORT_BYTES:
        return not abs(np.frombuffer(data, "<f4")).max() < 2.0**49
    # A float32's last byte holds its sign and the top of its exponent, which is all that this check needs.
    return bool(data[3::4].translate(None, _SOUND_LAST_BYTES))


_SHORT_BYTES = 32768
"""Up to here, NumPy takes longer to start than it saves."""
_SOUND_LAST_BYTES = bytes(sign | exponent for sign in (0, 128) for exponent in range((127 + 49) // 2))
Count = Annotated[int, Field(ge=0, lt=2**63)]
UeId = Annotated[int, Field(ge=1, le=65535)]
Antennas = Annotated[int, Field(ge=1, le=MAX_ANTENNAS)]
Subcarriers = Annotated[int, Field(ge=1, le=256)]
Side = Annotated[int, Field(ge=1, le=2048)]
Step = Annotated[float, Field(ge=0, le=1e15)]
Decibels = Annotated[float, Field(ge=-200, le=200)]
Missing = Annotated[tuple[Count, ...], Field(max_length=MAX_BLOCKS)]
Samples = Annotated[
    bytes,
    Field(min_length=SAMPLE_BYTES, max_length=SAMPLE_BYTES * MAX_BLOCK_SAMPLES),
    AfterValidator(_check_samples),
]


_set_state = object.__setattr__


class _PlainClass(ModelMetaclass):
    """pydantic's classes are abstract ones, whose `isinstance` was a large share of the protocol's time."""

    __instancecheck__ = type.__instancecheck__


class Message(BaseModel, metaclass=_PlainClass):
    model_config = ConfigDict(strict=True, frozen=True, allow_inf_nan=False, use_attribute_docstrings=True)
    type: ClassVar[str]
    channel: ClassVar[Channel] = Channel.CONTROL

    optional: ClassVar[bool] = False
    """Whether any key may be left out."""

    @classmethod
    def unchecked(cls, fields: dict[str, object]) -> Self:
        """For the turnaround, from all the fields in their order. `model_construct` is slower than validating."""
        message = object.__new__(cls)
        _set_state(message, "__dict__", fields)
        _set_state(message, "__pydantic_fields_set__", {*fields})
        _set_state(message, "__pydantic_extra__", None)
        _set_state(message, "__pydantic_private__", None)
        return message

    @classmethod
    def __pydantic_init_subclass__(cls, **_: object) -> None:
        cls.type = cls.__name__.lower()
        cls.optional = any(field.default is None for field in cls.model_fields.values())

"""Scenario sections that belong to the protocol: timers, air time and injected faults."""

from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, SerializerFunctionWrapHandler, model_serializer, model_validator

Milliseconds = Annotated[int, Field(ge=1, le=3_600_000)]
Probability = Annotated[float, Field(ge=0, le=1)]


class _Settings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True)


class TimerSettings(_Settings):
    retry_ms: Milliseconds = 100
    """A UE repeats its last control message after this long."""
    phase_ms: Milliseconds = 2000
    """The controller aborts a frame whose sounding, pilots or data take longer."""
    compute_ms: Milliseconds = 60_000
    """The same for estimation and optimization."""
    lease_ms: Milliseconds = 3000
    """The controller forgets a UE that it has not heard for this long."""
    silence_ms: Milliseconds = 2000
    """A UE that hears nothing for this long rebuilds its sockets and joins again."""
    give_up_ms: Milliseconds = 120_000
    """A UE that completes no frame for this long exits with status 1."""
    give_up_frames: int = Field(default=50, ge=1)
    """So does one whose frames fail this many times in a row."""

    @model_validator(mode="after")
    def _retries_fit(self) -> Self:
        if 3 * self.retry_ms > min(self.lease_ms, self.silence_ms):
            raise ValueError("lease_ms and silence_ms must each be at least three times retry_ms")
        return self


class FrameSettings(_Settings):
    """Here a key that was set differs from one that has its default: the firmware may vary the second."""

    probe_slots: int = Field(default=4, ge=1, le=1024)
    """Length of each UE's sounding burst; raised to the larger antenna count. Unless set, it grows in the frames that
    measure the UEs' clocks; set below 16, it rules that out."""
    control_slots: int = Field(default=4, ge=0, le=1_000_000)
    """Air time of one exchange on the control channel."""
    segments: int = Field(default=8, ge=1, le=256)
    """Segments in the data phase. Unless set, as many as fit into `adaptation.data_slots`."""
    segment_slots: int = Field(default=64, ge=4, le=255)
    """Length of a segment, its reference symbols included. Unless set, it follows the Doppler spread."""
    reference_slots: int = Field(default=8, ge=1, le=32)
    """Reference symbols before each segment and after the last. If set, it is raised to twice the number of
    streams, but kept below `segment_slots`. Otherwise it follows the noise and the Doppler spread."""

    @model_validator(mode="before")
    @classmethod
    def _auto_is_unset(cls, data: Any) -> Any:
        return {key: x for key, x in data.items() if x != "auto"} if isinstance(data, dict) else data

    @model_validator(mode="after")
    def _payload_fits(self) -> Self:
        if (
            self.is_set("segment_slots")
            and self.is_set("reference_slots")
            and self.reference_slots >= self.segment_slots
        ):
            raise ValueError("reference_slots must be less than segment_slots")
        return self

    @model_serializer(mode="wrap")
    def _only_what_was_set(self, serialize: SerializerFunctionWrapHandler) -> dict[str, Any]:
        return {key: value for key, value in serialize(self).items() if self.is_set(key)}

    def is_set(self, key: str) -> bool:
        return key in self.model_fields_set

    def __eq__(self, other: object) -> bool:
        return isinstance(other, FrameSettings) and self._given() == other._given()

    def __hash__(self) -> int:
        return hash(self._given())

    def _given(self) -> frozenset[tuple[str, int]]:
        return frozenset((key, getattr(self, key)) for key in self.model_fields_set)


class DataSettings(_Settings):
    code: Literal["none", "ldpc"] = "none"
    """Send a sequence that both UEs know, or [users' packets](coded-link.md) under 5G NR's LDPC code."""
    tries: int = Field(default=8, ge=1, le=255)
    """A block that has failed this often is given up, and its packets count as dropped. A file's blocks never are."""
    queue_ms: float = Field(default=200, gt=0, le=3_600_000)
    """A packet from `--udp` or `--tun` that has waited for this much air time is dropped."""


class EmulationSettings(_Settings):
    pace: float | None = Field(default=None, ge=0.001, le=1000)
    """The air time that passes in each second of wall time: 1 is real time. Unset: as fast as the host can."""


class FaultSettings(_Settings):
    loss: Probability = 0
    """Chance that a control message is lost."""
    duplication: Probability = 0
    """Chance that it arrives twice."""
    reordering: Probability = 0
    """Chance that it is held back, so that later ones overtake it."""
    holdback_ms: float = Field(default=50, ge=0, le=3_600_000)
    """The longest that a message or its duplicate is held back."""
    delay_ms: float = Field(default=0, ge=0, le=3_600_000)
    """Delay of every control message."""
    partitions_ms: tuple[tuple[float, float], ...] = ()
    """Spans `[from, until]`, counted from a UE's start, in which its control channel is cut."""

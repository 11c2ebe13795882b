"""What the state machines ask of the world, and the records that those requests carry."""

import math
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from protocol.messages import AbortCode, Channel, Feedback, Message, Report, Request, SampleBlock
from protocol.path_report import Sizes, size_bytes
from protocol.sequences import PilotKind

Route = Hashable
"""Whatever the transport uses to tell its connections apart."""


class Overhead(NamedTuple):
    """The slots that a receiving surface's training takes beside its probes and pilots, where it is charged them."""

    probe_pauses: int = 0
    report: int = 0
    """Of the direct link."""
    pilot_pauses: int = 0

    @property
    def before_pilots(self) -> int:
        return self.probe_pauses + self.report


@dataclass(slots=True, eq=False)
class Frame:
    """One pair's TDMA slot on the surface. Side 0 is the UE with the lower id, whose channel is H1."""

    number: int
    ues: tuple[int, int]
    antennas: tuple[int, int]
    sender: int
    """The side that sends the data."""
    slot: int
    syncs: tuple[bool, bool] = (False, False)
    """Whether each UE can be told to correct its clocks."""
    fits: bool = False
    """Whether the receiver can find the paths in a scan."""
    holds: bool = False
    """Whether both UEs can take a frame without pilots."""
    held: bool = False
    """Whether this is one."""
    arrays: bool = False
    """Whether both UEs can probe from a part of their antennas."""
    coded: bool = False
    """Whether it carries users' packets, in place of the known sequence."""
    requests: tuple[Request, ...] = ()
    """Each side's, as the frame began."""
    joined: frozenset[int] = frozenset()
    """The ids of all UEs that have a session."""
    idle_slots: int = 0
    """The air time that passed before it with nothing to do."""
    subcarriers: int = 1
    streams: int = 0
    probe_slots: int = 0
    probe_antennas: int | None = None
    pilot_slots: range = range(0)
    training_slots: int = 0
    """All that the frame took before its computation."""
    data_slots: range = range(0)
    payload_slots: int = 0
    end_slot: int = 0
    """The first slot that the frame has not taken so far."""
    next_slot: list[int] = field(default_factory=list)
    """Per side, the slot that its next block must start at."""
    probes: dict[int, np.ndarray] = field(default_factory=dict)
    scan: "ScanOrder | None" = None
    """With a passive surface. `pilot_slots` then number the pilots, and leave the pauses out."""
    feedback: Feedback | None = None
    overhead: Overhead = field(default_factory=Overhead)
    """With RF chains. `pilot_slots` leave its pauses out too."""

    @property
    def receiver(self) -> int:
        return 1 - self.sender

    def probing(self, side: int) -> int:
        """How many of that UE's antennas send its probe."""
        return min(self.antennas[side], self.probe_antennas or self.antennas[side])

    def follows_on(self, side: int, window: range, slot: int, slots: int) -> bool | None:
        """Whether a block is that side's next, which is then counted. None if it is no copy of earlier slots either."""
        if slot == self.next_slot[side] and slot + slots <= window.stop:
            self.next_slot[side] += slots
            return True
        return None if slot < window.start or slot + slots > self.next_slot[side] else False

    @property
    def backlog(self) -> int:
        """The bytes that the sender of a coded frame has."""
        return self.requests[self.sender].backlog or 0


class Correction(NamedTuple):
    """What a UE is to take off its clocks: `advance` in slots, `shift` in cycles per slot."""

    advance: float | None = None
    shift: float | None = None


UNCORRECTED = Correction(), Correction()


class SoundingOrder(NamedTuple):
    """The firmware's part of `sound`."""

    slots: int
    sync_seed: int | None = None
    corrections: tuple[Correction, Correction] = UNCORRECTED
    probe_antennas: int | None = None


class HoldOrder(NamedTuple):
    """The firmware's wish for a frame without pilots."""

    corrections: tuple[Correction, Correction] = UNCORRECTED


class PathOrder(NamedTuple):
    """What a receiver needs to find and report a cascaded channel's paths."""

    places: int
    sizes: Sizes
    seed: int

    @property
    def size_bytes(self) -> int:
        return size_bytes(self.places, self.sizes)


class ScanOrder(NamedTuple):
    """The firmware's part of `scan`."""

    patterns: int
    pattern_slots: int
    pause: float
    bits: int | None
    feedback_slots: int
    """The air time of the receiver's answer."""
    paths: PathOrder | None = None
    """In place of `bits`."""
    corrections: tuple[Correction, Correction] = UNCORRECTED

    @property
    def air_slots(self) -> int:
        """Of the pilots, their pauses and the feedback."""
        return self.patterns * self.pattern_slots + math.ceil(self.patterns * self.pause) + self.feedback_slots


class Layout(NamedTuple):
    """Of a data phase."""

    segments: int
    segment_slots: int
    reference_slots: int


class TrainingOrder(NamedTuple):
    """The firmware's part of the first ACK."""

    kind: PilotKind
    seed: int
    slots: int
    backoff_db: tuple[int, int]
    corrections: tuple[Correction, Correction] = UNCORRECTED
    overhead: Overhead = Overhead()


class DataOrder(NamedTuple):
    """The firmware's part of the second ACK."""

    precoder: np.ndarray
    modulation: tuple[int, ...]
    seed: int
    processing_slots: int
    """How long the air stays idle before the data."""
    layout: Layout
    code_rate: float | None = None


class Send(NamedTuple):
    channel: Channel
    route: Route
    message: Message


class Reconnect(NamedTuple):
    """Replace the UE's sockets with new ones."""


class Describe(NamedTuple):
    """Send `capabilities`."""

    route: Route


class BeginFrame(NamedTuple):
    """Make the surface absorb and answer with `sound`; or answer with `hold` or `scan`."""

    frame: Frame


class RadiateProbes(NamedTuple):
    """Put `frame.probes` on the air, and `relay` what the receiver hears."""

    frame: Frame


class PlanTraining(NamedTuple):
    """Answer with `grant`. The air is free from `slot` on."""

    frame: Frame
    direct: np.ndarray
    slot: int


class RadiatePilots(NamedTuple):
    side: int
    slot: int
    samples: np.ndarray


class Compute(NamedTuple):
    """Find and set the data's configuration; then answer with `computed`, even if the frame has ended meanwhile."""

    frame: Frame


class Relay(NamedTuple):
    """Put the sender's data or a scan's pilots on the air, and `relay` what the receiver hears."""

    kind: type[SampleBlock]
    slot: int
    samples: np.ndarray
    manifest: bytes | None = None


class EndFrame(NamedTuple):
    frame: Frame
    outcome: Report | AbortCode


Action = Send | Describe | BeginFrame | RadiateProbes | PlanTraining | RadiatePilots | Compute | Relay | EndFrame

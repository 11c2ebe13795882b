"""What the state machines ask of the world, and the records that those requests carry."""

import math
from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from typing import NamedTuple, TypeVar

import numpy as np

from protocol.fields import MAX_USERS_AT_ONCE
from protocol.messages import AbortCode, Channel, Feedback, Message, Report, Request, SampleBlock
from protocol.path_report import Sizes, size_bytes
from protocol.sequences import PilotKind

Route = Hashable
"""Whatever the transport uses to tell its connections apart."""
Each = TypeVar("Each")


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
    """A TDMA slot on the surface: of one pair, or a joint one of a base station's pairs with several users.

    Its participants are numbered as *sides*. Side 0 has the lowest id and the channel H1. The pair at *place* p is
    made of the sides 0 and p + 1. Each pair has two sessions, so the one at place p has the *seats* 2p and 2p + 1.
    """

    number: int
    ues: tuple[int, ...]
    antennas: tuple[int, ...]
    sender: int
    """The side that sends the data; in a joint frame, the station."""
    slot: int
    syncs: tuple[bool, ...] = (False, False)
    """Whether each UE can be told to correct its clocks."""
    fits: bool = False
    """Whether the receiver can find the paths in a scan."""
    holds: bool = False
    """Whether all UEs can take a frame without pilots."""
    held: bool = False
    """Whether this is one."""
    arrays: bool = False
    """Whether all UEs can probe from a part of their antennas."""
    coded: bool = False
    """Whether it carries users' packets, in place of the known sequence."""
    requests: tuple[Request, ...] = ()
    """Each seat's, as the frame began."""
    joined: frozenset[int] = frozenset()
    """The ids of all UEs that have a session."""
    idle_slots: int = 0
    """The air time that passed before it with nothing to do."""
    subcarriers: int = 1
    streams: tuple[int, ...] = ()
    """Of each pair, once the data is ordered."""
    probe_slots: int = 0
    receiver_probe_slots: int = 0
    probe_antennas: int | None = None
    pilot_slots: range = range(0)
    training_slots: int = 0
    """All that the frame took before its computation."""
    data_slots: range = range(0)
    payload_slots: int = 0
    end_slot: int = 0
    """The first slot that the frame has not taken so far."""
    next_slot: list[int] = field(default_factory=list)
    """Per seat, the slot that its next block must start at."""
    probes: dict[int, np.ndarray] = field(default_factory=dict)
    """By seat."""
    directs: dict[int, np.ndarray] = field(default_factory=dict)
    """By place: (subcarriers, the receiver's antennas, the sender's probing antennas)."""
    outcomes: dict[int, Report | AbortCode | None] = field(default_factory=dict)
    """By place, as they become known. None is for a pair that had no stream."""
    scan: "ScanOrder | None" = None
    """With a passive surface. `pilot_slots` then number the pilots, and leave the pauses out."""
    feedback: Feedback | None = None
    overhead: Overhead = field(default_factory=Overhead)
    """With RF chains. `pilot_slots` leave its pauses out too."""

    @property
    def receiver(self) -> int:
        """Of a pair's frame."""
        return self.receivers[0]

    @property
    def receivers(self) -> list[int]:
        """By place."""
        return [side for side in range(len(self.ues)) if side != self.sender]

    @property
    def is_joint(self) -> bool:
        return len(self.ues) > 2

    @property
    def pairs(self) -> list[tuple[int, int]]:
        """The ids of each."""
        return [(self.ues[0], second) for second in self.ues[1:]]

    def of_pair(self, place: int) -> "Frame":
        """As it stands now for one of its pairs."""
        if not self.is_joint:
            return self
        return replace(
            self,
            ues=own_sides(self.ues, place),
            antennas=own_sides(self.antennas, place),
            syncs=own_sides(self.syncs, place),
            requests=self.requests[2 * place : 2 * place + 2],
            streams=self.streams[place : place + 1],
        )

    def probe_window(self, side: int) -> range:
        """The receivers probe one after another, and then the sender."""
        if side == self.sender:
            first = self.slot + (len(self.ues) - 1) * self.receiver_probe_slots
            return range(first, first + self.probe_slots)
        first = self.slot + self.receivers.index(side) * self.receiver_probe_slots
        return range(first, first + self.receiver_probe_slots)

    def probing(self, side: int) -> int:
        """How many of that UE's antennas send its probe."""
        return min(self.antennas[side], self.probe_antennas or self.antennas[side])

    def follows_on(self, seat: int, window: range, slot: int, slots: int) -> bool | None:
        """Whether a block is that seat's next, which is then counted. None if it is no copy of earlier slots either."""
        if slot == self.next_slot[seat] and slot + slots <= window.stop:
            self.next_slot[seat] += slots
            return True
        return None if slot < window.start or slot + slots > self.next_slot[seat] else False

    @property
    def backlog(self) -> int:
        """The bytes that the sender of a pair's coded frame has."""
        return self.requests[self.sender].backlog or 0


def side_at(seat: int) -> int:
    return 1 + seat // 2 if seat % 2 else 0


def seat_of(side: int) -> int:
    """The one whose probe and pilots go on the air. Those of a station's other seats only show that they follow."""
    return max(2 * side - 1, 0)


def own_sides(by_side: tuple[Each, ...], place: int) -> tuple[Each, Each]:
    return by_side[0], by_side[1 + place]


class Correction(NamedTuple):
    """What a UE is to take off its clocks: `advance` in slots, `shift` in cycles per slot."""

    advance: float | None = None
    shift: float | None = None


UNCORRECTED = Correction(), Correction()


class SoundingOrder(NamedTuple):
    """The firmware's part of `sound`."""

    slots: int
    sync_seed: int | None = None
    corrections: tuple[Correction, ...] = UNCORRECTED
    probe_antennas: int | None = None
    user_slots: int | None = None
    """In a joint frame, the length of each user's probe."""


class HoldOrder(NamedTuple):
    """The firmware's wish for a frame without pilots."""

    corrections: tuple[Correction, ...] = UNCORRECTED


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
    backoff_db: tuple[int, ...]
    corrections: tuple[Correction, ...] = UNCORRECTED
    overhead: Overhead = Overhead()


class UserStreams(NamedTuple):
    """One user's part of a joint frame's data."""

    streams: int
    code_rate: float | None = None


class DataOrder(NamedTuple):
    """The firmware's part of the second ACK."""

    precoder: np.ndarray
    modulation: tuple[int, ...]
    seed: int
    processing_slots: int
    """How long the air stays idle before the data."""
    layout: Layout
    code_rate: float | None = None
    users: tuple[UserStreams, ...] = ()
    """In a joint frame, by place. Their streams stand side by side in `precoder` and `modulation`."""

    @property
    def streams(self) -> tuple[int, ...]:
        """Of each pair."""
        return tuple(user.streams for user in self.users) or (len(self.modulation),)

    def of_pair(self, place: int) -> "DataOrder":
        """Each user gets a seed of its own, or they would all be sent the same known sequence."""
        if not self.users:
            return self
        first = sum(self.streams[:place])
        own = slice(first, first + self.users[place].streams)
        return self._replace(
            precoder=self.precoder[:, own],
            modulation=self.modulation[own],
            seed=self.seed * MAX_USERS_AT_ONCE + place,
            code_rate=self.users[place].code_rate,
            users=(),
        )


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
    """Put `frame.probes` on the air, and `relay` what each receiver hears."""

    frame: Frame


class PlanTraining(NamedTuple):
    """Answer with `grant`. The air is free from `slot` on."""

    frame: Frame
    direct: np.ndarray
    """(subcarriers · all receivers' antennas, the sender's probing antennas)."""
    slot: int


class RadiatePilots(NamedTuple):
    side: int
    slot: int
    samples: np.ndarray


class Compute(NamedTuple):
    """Find and set the data's configuration; then answer with `computed`, even if the frame has ended meanwhile."""

    frame: Frame


class Relay(NamedTuple):
    """Put the sender's data or a scan's pilots on the air, and `relay` what the receiver at `place` hears."""

    kind: type[SampleBlock]
    slot: int
    samples: np.ndarray
    manifest: bytes | None = None
    place: int = 0


class EndFrame(NamedTuple):
    frame: Frame
    outcome: Report | AbortCode
    """Of a joint frame, one report for all users that have reported; `frame.outcomes` has each one's."""


class Renew(NamedTuple):
    """Call the role's `renew`. It follows EndFrame, as whether a pair may ask again depends on its completed frames."""

    session: int


Action = (
    Send | Describe | BeginFrame | RadiateProbes | PlanTraining | RadiatePilots | Compute | Relay | EndFrame | Renew
)

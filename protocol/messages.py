"""Every message of protocol version 1. docs/reference/protocol.md draws its field tables from these classes."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from protocol.fields import MAX_ANTENNAS as MAX_ANTENNAS
from protocol.fields import MAX_BLOCK_SAMPLES as MAX_BLOCK_SAMPLES
from protocol.fields import (
    MAX_BLOCK_SLOTS,
    MAX_BLOCKS,
    MAX_DEVIATION_BYTES,
    MAX_MANIFEST_BYTES,
    MAX_PHASE_SLOTS,
    MAX_PILOT_ROWS,
    MAX_STREAMS,
    MAX_USERS_AT_ONCE,
    USUAL_ANTENNAS,
    Antennas,
    Burst,
    Channel,
    Count,
    Decibels,
    Message,
    Missing,
    Samples,
    Side,
    Step,
    Subcarriers,
    UeId,
)
from protocol.fields import MAX_PAIRS as MAX_PAIRS
from protocol.fields import MAX_PHASE_SAMPLES as MAX_PHASE_SAMPLES
from protocol.fields import SAMPLE_BYTES as SAMPLE_BYTES
from protocol.fields import pack_blocks as pack_blocks
from protocol.fields import pack_samples as pack_samples
from protocol.fields import unpack_samples as unpack_samples
from protocol.sequences import PilotKind

VERSION = 1
Role = Literal["send", "receive"]
ErrorCode = Literal[
    "malformed", "too_large", "version", "unexpected", "unknown_session", "stale", "id_in_use", "full", "unsupported",
    "closed",
]  # fmt: skip
AbortCode = Literal["timeout", "misaligned", "abandoned", "hardware", "internal"]


class InSession(Message):
    session: Count
    """The secret from `welcome`."""


class InFrame(InSession):
    frame: Count
    """The frame's number, from the message that started it."""


class SampleBlock(InFrame):
    channel = Channel.AIR
    slot: Count
    """The slot of the first sample."""
    samples: Samples
    """(slots, antennas), or (slots, subcarriers, antennas)."""


class Status(InSession):
    seq: Count
    """The request that this answers."""


class FrameStatus(Status):
    frame: Count
    """The frame's number."""


class Steering(FrameStatus):
    advance: Annotated[float, Field(ge=-0.5, le=0.5)] | None = None
    """Send this many slots earlier, until the frame ends or a later value comes."""
    shift: Annotated[float, Field(ge=-0.5, le=0.5)] | None = None
    """Lower the carrier by this many cycles per slot, for as long."""


class Discover(Message):
    """Asks for `capabilities`; needs no session."""


class Capabilities(Message):
    """What the surface is, and how its controller is faring."""

    versions: tuple[Count, ...]
    """Protocol versions that the controller speaks."""
    ris_shape: tuple[Count, Count]
    """Elements along y and z."""
    rf_chains: Count
    """Receive chains."""
    reflection_states: Count
    """States per element; 0 for continuous."""
    ue_antennas: tuple[Antennas, Antennas]
    """Antenna counts that the controller is sure to serve, for a pair's lower and higher id."""
    max_pairs: Count
    """Half the number of sessions that it keeps."""
    lease_ms: Count
    """How long a session outlives its last message."""
    phase_ms: Count
    """Time allowed for each of sounding, pilots and data."""
    sessions: Count
    """Sessions now."""
    frames: Count
    """Frames completed so far."""
    refused: Count
    """Messages answered with `error` so far."""
    dropped: Count
    """Messages dropped so far: over the rate limit, or undeliverable."""
    subcarriers: Subcarriers | None = None
    """In every frame, if more than one."""
    holds: bool | None = None
    """True if pairs that offer `holds` may get frames without pilots."""
    scans: bool | None = None
    """True if the surface is passive, and so trains with `scan`."""
    codes: bool | None = None
    """True if pairs that offer `codes` get coded frames."""
    arrays: bool | None = None
    """True if a UE may have more than 16 antennas. Every UE must then offer `arrays`."""
    multiplexes: bool | None = None
    """True if a base station and its users that offer `multiplexes` may get joint frames."""


class Hello(Message):
    """Opens a session, or finds it again."""

    ue: UeId
    """The UE's id."""
    nonce: Count
    """A random secret, the same for the life of the UE's process."""
    antennas: Antennas
    """The UE's antenna count."""
    syncs: bool | None = None
    """True if the UE follows `sync_seed`, `advance` and `shift`."""
    max_subcarriers: Subcarriers | None = None
    """The most that the UE can use, if more than one."""
    holds: bool | None = None
    """True if the UE follows `resume`."""
    scans: bool | None = None
    """True if the UE follows `scan`."""
    codes: bool | None = None
    """True if the UE can send and receive packets in coded frames."""
    serves: UeId | None = None
    """From a base station, which opens a session for each of its users: the user that this one is for."""
    fits: bool | None = None
    """True if the UE can answer a `scan` that has `places`."""
    arrays: bool | None = None
    """True if the UE follows `probe_antennas`, and takes a peer of up to 64 antennas. It may then have as many."""
    multiplexes: bool | None = None
    """True if the UE can take part in a joint frame, in which a base station serves several users at once."""

    @model_validator(mode="after")
    def _antennas_fit(self) -> Self:
        if self.antennas > USUAL_ANTENNAS and not self.arrays:
            raise ValueError(f"antennas is above {USUAL_ANTENNAS} only with arrays")
        return self


class Welcome(InSession):
    """Answers `hello` with a random, non-zero `session`."""

    nonce: Count
    """From the `hello`."""
    lease_ms: Count
    """How long the session outlives its last message."""


class Attach(InSession):
    """Ties an air connection to the session."""

    channel = Channel.AIR


class Attached(InSession):
    """Answers `attach`."""

    channel = Channel.AIR


class Request(InSession):
    """Asks for one frame. Repeated with the same `seq`, it asks for the latest answer again."""

    seq: Count
    """Greater than in the session's earlier requests."""
    peer: UeId
    """The other UE of the pair."""
    role: Role
    """This UE's part in the data phase. In a coded pair, only when neither UE has a backlog."""
    backlog: Count | None = None
    """With `codes`: about how many bytes it has to send. Of these four keys, only this one may change in a repeat."""
    dropped: Count | None = None
    """With `codes`: the packets that it has dropped, and that no completed frame's request has told of."""
    delay_ms: Annotated[float, Field(ge=0, le=1e15)] | None = None
    """With `codes`: from the queue to the acknowledgement, in air time. It is the mean over the packets that no
    completed frame's request has told of."""
    timed: Count | None = None
    """With `delay_ms`: how many packets those are. Without it, they count as one."""
    renewals: Count | None = None
    """How many further frames it wants after this one, for which `done` may stand as its request."""


class Busy(Status):
    """The request is kept, but its frame cannot start yet."""

    reason: Literal["peer", "role", "queue", "idle"]
    """The peer has not asked for this UE; it has asked for the same role; other pairs come first; or, in a coded pair,
    neither UE has anything to send."""
    retry_ms: Count
    """Do not repeat the request sooner."""


class Sound(Steering):
    """Starts a frame. The receiver probes from `slot`, and the sender after it."""

    slot: Count
    """The frame's first slot."""
    slots: Annotated[int, Field(ge=1, le=MAX_BLOCK_SLOTS)]
    """Length of each probe; in a joint frame, of the station's."""
    peer_antennas: Antennas
    """The other UE's antenna count."""
    sync_seed: Count | None = None
    """Both probes are random pilots from this seed, on which the controller measures the UEs' clocks."""
    subcarriers: Subcarriers | None = None
    """In each slot of this frame, if more than one."""
    sends: bool | None = None
    """In a coded frame: whether this UE is its sender."""
    probe_antennas: Antennas | None = None
    """With `arrays`: a UE sends its probe as if it had only this many antennas, its first ones."""
    users: Annotated[int, Field(ge=2, le=MAX_USERS_AT_ONCE)] | None = None
    """In a joint frame, as are the next two: how many users take part. They probe one after another."""
    place: Annotated[int, Field(ge=0, le=MAX_USERS_AT_ONCE - 1)] | None = None
    """Of this pair's user among them, from 0. Of the station's probes and pilots, those of place 0 go on the air."""
    user_slots: Annotated[int, Field(ge=1, le=MAX_BLOCK_SLOTS)] | None = None
    """Length of each user's probe."""

    @model_validator(mode="after")
    def _place_fits(self) -> Self:
        if (self.users, self.place, self.user_slots).count(None) not in (0, 3):
            raise ValueError("users, place and user_slots come together")
        if (self.place or 0) >= (self.users or 1):
            raise ValueError("place must be less than users")
        return self

    def probe_slots(self, of_sender: bool) -> range:
        receivers = self.user_slots or self.slots
        first = self.slot + receivers * ((self.users or 1) if of_sender else (self.place or 0))
        return range(first, first + (self.slots if of_sender else receivers))

    def probe_from(self, slot: int) -> range:
        """The slots of whichever UE's probe starts there."""
        return self.probe_slots(of_sender=slot == self.probe_slots(of_sender=True).start)


class Probe(SampleBlock):
    """A whole probe: from a UE as sent, or to the receiver as heard over the direct link."""


class Direct(InFrame):
    """The receiver's estimate of the direct link."""

    gains: Samples
    """(receiver's antennas, sender's probing antennas), for each subcarrier, in units of the noise's deviation."""


class Grant(Steering):
    """The first ACK: the training plan and its start."""

    slot: Count
    """The first pilot's slot."""
    slots: Annotated[int, Field(ge=1, le=MAX_PHASE_SLOTS)]
    """Number of pilot slots."""
    kind: PilotKind
    """Which pilot sequence."""
    seed: Count
    """The sequence's seed."""
    first_row: Annotated[int, Field(ge=0, le=MAX_PILOT_ROWS - 1)]
    """The pilot row of this UE's first antenna."""
    rows: Annotated[int, Field(ge=2, le=MAX_PILOT_ROWS)]
    """The antennas of all the frame's UEs together."""
    backoff_db: Annotated[int, Field(ge=0, le=200)]
    """Send the pilots this far below full power."""


class Pilots(SampleBlock):
    """The next pilot slots: from a UE as sent, or in a scan to the receiver as heard."""


class Scan(FrameStatus):
    """Starts a frame of a passive surface: the sender sends pilots while the surface steps through patterns."""

    slot: Count
    """The frame's first slot."""
    patterns: Annotated[int, Field(ge=1, le=MAX_PHASE_SLOTS)]
    """Number of patterns."""
    pattern_slots: Annotated[int, Field(ge=1, le=MAX_BLOCK_SLOTS)]
    """Pilot slots under each; at least the sender's antenna count."""
    pause: Annotated[float, Field(ge=0, le=1e15)]
    """Slots of silence before each pattern, in which the elements settle."""
    peer_antennas: Antennas
    """The other UE's antenna count."""
    bits: Annotated[int, Field(ge=1, le=8)] | None = None
    """Report every pattern, with this many bits for each real number. Without it or `places`, report the best one
    only."""
    subcarriers: Subcarriers | None = None
    """In each slot of this frame, if more than one."""
    sends: bool | None = None
    """In a coded frame: whether this UE is its sender."""
    places: Annotated[int, Field(ge=1, le=64)] | None = None
    """In place of `bits`: find the paths of the cascaded channel, and report at most this many."""
    ris_shape: tuple[Side, Side] | None = None
    """With `places`: the elements along y and z."""
    seed: Count | None = None
    """With `places`: of the patterns' signs."""

    @property
    def slots(self) -> int:
        return self.patterns * self.pattern_slots


class Feedback(InFrame):
    """What the receiver has measured in a scan."""

    mean: bytes
    """Codes of 8 bits: the gains under the best pattern, or their mean over all patterns."""
    mean_step: Step
    """Of those codes."""
    best: Count | None = None
    """The best pattern, from 0, if `scan` had neither `bits` nor `places`."""
    deviations: Annotated[bytes, Field(max_length=MAX_DEVIATION_BYTES)] | None = None
    """If it had `bits`: codes of that many bits for each pattern's gains, less the decoded `mean`."""
    step: Step | None = None
    """Of those codes; or the magnitude of the strongest of `paths`."""
    paths: Annotated[bytes, Field(max_length=1024)] | None = None
    """If `scan` had `places`: that many codes of a path."""
    error: Annotated[float, Field(ge=0, le=1)] | None = None
    """With `paths`: the share of the cascaded channel's energy that the receiver expects its fit to miss."""


class Ready(FrameStatus):
    """The second ACK: the surface reflects, and data may flow."""

    slot: Count
    """The data phase's first slot."""
    segments: Annotated[int, Field(ge=1, le=256)]
    """Number of segments."""
    segment_slots: Annotated[int, Field(ge=2, le=255)]
    """Length of each, its reference symbols included."""
    reference_slots: Annotated[int, Field(ge=1, le=32)]
    """Reference slots at the start of each segment, and after the last."""
    modulation: Annotated[tuple[Literal[2, 4, 6, 8, 10], ...], Field(min_length=1, max_length=MAX_STREAMS)]
    """Bits per symbol of each stream; 10 only with `code_rate`."""
    precoder: Samples
    """(sender's antennas, streams), of unit Frobenius norm; in a joint frame, those of all users together are."""
    seed: Count
    """Of the known payload, or of a coded frame's scrambling."""
    code_rate: Annotated[float, Field(ge=0.001, le=1)] | None = None
    """In a coded frame: the bits of information that a coded bit is expected to bear."""
    first_stream: Annotated[int, Field(ge=0, le=MAX_STREAMS - 1)] | None = None
    """In a joint frame: how many streams of other users come before this pair's."""
    all_streams: Annotated[int, Field(ge=1, le=MAX_STREAMS)] | None = None
    """With `first_stream`: the streams of all users together."""

    @model_validator(mode="after")
    def _data_pilots_fit(self) -> Self:
        if (self.first_stream is None) != (self.all_streams is None) or self.own_streams.stop > self.streams_on_air:
            raise ValueError("first_stream and all_streams come together, and must have room for the modulation")
        if not self.streams_on_air <= self.reference_slots < self.segment_slots:
            raise ValueError("reference_slots must be at least the number of streams, and less than segment_slots")
        if self.code_rate is None and 10 in self.modulation:
            raise ValueError("modulation has 10 only with code_rate")
        return self

    @property
    def streams_on_air(self) -> int:
        return self.all_streams or len(self.modulation)

    @property
    def own_streams(self) -> slice:
        first = self.first_stream or 0
        return slice(first, first + len(self.modulation))

    @property
    def payload_slots(self) -> int:
        return self.segments * (self.segment_slots - self.reference_slots)

    @property
    def slots(self) -> int:
        return self.segments * self.segment_slots + self.reference_slots


class Resume(Ready, Steering):
    """Starts a frame that has only data, under the configuration in force. It stands for both `sound` and `ready`."""

    subcarriers: Subcarriers | None = None
    """In each slot of this frame, if more than one."""
    sends: bool | None = None
    """In a coded frame: whether this UE is its sender."""


class Data(SampleBlock):
    """The next data slots: from the sender as sent, or to the receiver as heard."""

    manifest: Annotated[bytes, Field(max_length=MAX_MANIFEST_BYTES)] | None = None
    """In the first of a coded frame: which transport blocks the frame holds. The controller passes it on unread."""


class Report(InFrame):
    """The receiver's account of the data phase."""

    bits: Count
    """Payload bits received. In a coded frame, the coded bits of the blocks that it could decode."""
    bit_errors: Count
    """How many were wrong, before any decoding; at most `bits`."""
    evm: Annotated[float, Field(ge=0, le=1e6)]
    """Root mean square error of the equalized payload symbols, whose own is 1."""
    doppler: Annotated[float, Field(ge=0, le=0.5)] | None = None
    """How far the channel's spectrum reached to each side, in cycles per slot."""
    sinr_db: Annotated[tuple[Decibels, ...], Field(min_length=1, max_length=MAX_STREAMS)] | None = None
    """In a coded frame, as are the next four: for each stream, the SINR that has its mean log(1 + SINR)."""
    missing: Missing | None = None
    """For each block of the manifest, the bits of information that it still lacks; 0 if it has arrived."""
    repeats: Annotated[int, Field(ge=0, le=MAX_BLOCKS)] | None = None
    """How many of those blocks were retransmissions. They come first."""
    packets: Count | None = None
    """The packets that have arrived, and that no completed frame's report has told of."""
    packet_bytes: Count | None = None
    """The user's bytes in them."""
    power_db: Decibels | None = None
    """The mean power of what it heard in the data phase, for each antenna and subcarrier, over that of the noise."""

    @model_validator(mode="after")
    def _errors_fit(self) -> Self:
        if self.bit_errors > self.bits:
            raise ValueError("bit_errors exceeds bits")
        return self


class Done(FrameStatus):
    """The frame is complete."""

    missing: Missing | None = None
    """To the sender of a coded frame: from the `report`."""
    renewed: bool | None = None
    """True if the controller goes on as if the UE had asked again, with the next `seq` and one renewal less."""


class Skip(FrameStatus):
    """In place of `done`: a joint frame is complete, and had no stream for this pair."""


class Abort(FrameStatus):
    """The frame has failed; a new request may follow."""

    code: AbortCode
    """Why."""


class Release(InSession):
    """Ends the session."""


class Released(InSession):
    """Answers `release`."""


class Error(Message):
    """Refuses a message, on the socket that it came by. Its form is the same in every version."""

    code: ErrorCode
    """Why."""
    detail: Annotated[str, Field(max_length=256)]
    """The cause, for people."""
    session: Count
    """From the refused message; 0 if it had none or could not be read."""
    versions: tuple[Count, ...] = (VERSION,)
    """Protocol versions that the controller speaks."""


def blocks_of(
    kind: type[SampleBlock],
    session: int,
    frame: int,
    burst: Burst,
    most_slots: int = MAX_BLOCK_SLOTS,
    manifest: bytes | None = None,
) -> list[SampleBlock]:
    """The messages of a burst. A `manifest` goes with the first."""
    fields: list[dict[str, Any]] = [
        {"slot": slot, "samples": samples} for slot, samples in pack_blocks(*burst, most_slots)
    ]
    if manifest is not None:
        fields[0]["manifest"] = manifest
    return [kind(session=session, frame=frame, **own) for own in fields]


Opening = Sound | Resume | Scan
"""The messages that start a frame."""
FROM_UE: tuple[type[Message], ...] = (
    Discover,
    Hello,
    Attach,
    Request,
    Probe,
    Direct,
    Pilots,
    Feedback,
    Data,
    Report,
    Release,
)
FROM_CONTROLLER: tuple[type[Message], ...] = (
    Capabilities, Welcome, Attached, Busy, Sound, Probe, Grant, Scan, Pilots, Ready, Resume, Data, Done, Skip,
    Abort, Released, Error,
)  # fmt: skip
BY_TYPE = {kind.type: kind for kind in FROM_UE + FROM_CONTROLLER}

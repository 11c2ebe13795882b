"""What is kept of each frame."""

from dataclasses import KW_ONLY, dataclass, field
from math import isnan, nan

FIX_FIGURES = ("azimuth_deg", "elevation_deg", "x_m", "y_m", "z_m", "radius_m", "error_m")


@dataclass
class FrameRow:
    """Figures that a failed frame lacks are NaN or zero.

    A joint frame has a row for each of its `users`, which share its air time and energy in equal parts. A row's rates
    are for its part of the air time, so their mean is the sum rate, as it is in turns. Divide by `users` for
    the user's own.
    """

    frame: int
    """Counted over all pairs, failed frames included."""
    ue1: int
    ue2: int
    index: int
    """How many frames this pair had completed before, or a user's firmware had given up. It picks the channel draw.
    In a joint frame, the most among its pairs."""
    start_ms: float
    """Air time."""
    status: str = "done"
    """`done`, or the code that the frame was aborted with."""
    cause: str = ""
    pilot_slots: int = 0
    tracked: bool = False
    backoff1_db: int = 0
    backoff2_db: int = 0
    nmse: float = nan
    """‖H − Ĥ‖² / ‖H‖², averaged over the two UEs."""
    chapter_nmse: float = nan
    """‖H − Ĥ‖ / ‖H‖, summed over the two UEs."""
    predicted_nmse: float = nan
    """The estimator's own guess of `nmse`."""
    iterations: int = 0
    rate_achieved: float = nan
    rate_perfect_csi: float = nan
    rate_random: float = nan
    rate_effective: float = nan
    """`rate_achieved` times the share of the frame's slots that carry payload."""
    modulation: str = ""
    """Bits per symbol of each stream."""
    bits: int = 0
    bit_errors: int = 0
    evm: float = nan
    latency_us: dict[str, float] = field(default_factory=dict)
    """The turnaround, each of its stages, and the firmware's background tasks outside it."""
    air_slots: int = 0
    """All that the frame took, also if it failed."""
    rate_delivered: float = 0
    """Over the frame's air time. With FEC, the bits of the packets that have arrived. Without it,
    bits · (1 − H₂(bit error ratio)): what an ideal code would get from hard decisions. The other rates are bounds."""
    probe_slots: int = 0
    segment_slots: int = 0
    reference_slots: int = 0
    pilot_snr_db: float = nan
    """At a chain, as the firmware measured it on the probes."""
    misfit: float = nan
    """What the estimator's paths leave unexplained, over the noise."""
    paths: int = 0
    """Found, for both UEs together."""
    unfit: bool = False
    """Whether the firmware found that the pilots do not fit its model of the hardware."""
    doppler_hz: float = nan
    """The spread that the receiver reported."""
    frequency1_hz: float = 0
    frequency2_hz: float = 0
    timing1_slots: float = 0
    timing2_slots: float = 0
    """The offsets that each UE was told to correct."""
    rate_centre: float = nan
    """With subcarriers: `rate_achieved`, had the configuration been chosen for the centre subcarrier alone."""
    rate_ours: float = nan
    rate_ours_delivered: float = nan
    nmse_ours: float = nan
    """With a user's firmware: `rate_achieved`, `rate_delivered` and `nmse` of ours on the same draw."""
    firmware_us: float = nan
    """The computing time that a user's firmware reported."""
    fixes: list[dict[str, float]] = field(default_factory=list)
    """In a scene, for each UE: `azimuth_deg` and `elevation_deg`; and `x_m`, `y_m`, `z_m`, the 90% `radius_m` and the
    `error_m`, which are NaN where the range is unknown."""
    held: bool = False
    """Whether the frame reused the configuration in force, without pilots. Then it has no estimate and no latencies."""
    rx_power_dbm: float = nan
    """In a scene: at a receiving antenna, in the mean, if the sender spread its power evenly over its own."""
    feedback_slots: int = 0
    """With a passive surface: the receiver's report. `pilot_slots` includes it, and the switching between patterns.
    With RF chains: the report of the direct link, where it is charged."""
    late: bool = field(default=False, kw_only=True)
    """Whether the turnaround passed `processing.deadline_us`."""
    _: KW_ONLY
    sender: int = 0
    """The UE that sent the data."""
    idle_slots: int = 0
    """With `emulation.pace`: the air time before the frame in which nobody had anything to send."""
    wall_ms: float = field(default=0, compare=False, repr=False)
    """Since the frame before it ended."""
    code_rate: float = nan
    """As ordered. NaN without FEC, where the figures below are empty too. With it, `bits` and `bit_errors` are
    those of the blocks that could be decoded, as they were heard."""
    blocks: int = 0
    """Transport blocks that were sent for the first time."""
    block_errors: int = 0
    """Of those, how many failed."""
    retransmissions: int = 0
    packets: int = 0
    packet_bytes: int = 0
    """What has reached the user: whole, once and in order. The ports' own headers and packets do not count."""
    packets_dropped: int = 0
    """By either UE since the pair's last frame: from a queue, at a port, or after `data.tries`."""
    queue_bytes: float = nan
    """Waiting at both UEs as the frame began. NaN for a queue that never runs out."""
    packet_delay_ms: float = nan
    """Air time from the queue to the acknowledgement: the mean for the packets that the pair's last frame finished."""
    surface_mj: float = 0
    """The energy that the surface took in the frame and in the idle time before it, by `[power]`."""
    ues_mj: float = 0
    """What both UEs radiated."""
    packets_timed: int = 0
    """How many packets `packet_delay_ms` is the mean of."""
    firmware_stages_us: dict[str, float] = field(default_factory=dict)
    """The parts of `firmware_us` that a user's firmware named. In `frames.csv`, as `name=time` with spaces between."""
    firmware_instructions: int = 0
    """Behind `firmware_us`, if that firmware counts them."""
    users: int = 1
    """That took part in the frame. One that got no stream has an empty `modulation`."""
    place: int = 0
    """Of this row among theirs."""
    frame_slots: int = 0
    """All their `air_slots` together."""

    @property
    def completed(self) -> bool:
        return self.status == "done"

    @property
    def coded(self) -> bool:
        return not isnan(self.code_rate)

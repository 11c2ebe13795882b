"""What the firmware knows of a link, in the form that a user's policy gets."""

import math
from dataclasses import dataclass, replace
from statistics import fmean

import numpy as np

from controller.configuration.interface import LinkConfigurations, Outcome
from controller.estimation.interface import ChannelEstimate
from controller.link_adaptation.delivery import delivered_bits
from controller.per_link import PerLink
from controller.reflection.interface import Link
from controller.training.interface import Csi
from protocol.actions import Frame
from protocol.messages import Report


@dataclass(frozen=True)
class ReceiverReport:
    """What the receiver has told of a frame's data."""

    sinr_db: float
    """The mean over the streams."""
    streams: int
    rx_power_dbm: float
    """At one of its antennas, with the noise."""
    delivered_bits: float
    """With FEC, of the packets that arrived; without, what an ideal code would get from the hard decisions."""
    doppler_hz: float
    """How far the channel's spectrum reached to each side; 0 if the receiver does not say."""
    held: bool
    """Whether the frame had no pilots."""


@dataclass(frozen=True, eq=False)
class Seen:
    """All that the firmware knows of one pair's link. It never holds the true channel."""

    ues: tuple[int, int]
    """The pair's ids. With a base station, the second is the user."""
    time_s: float
    """Air time."""
    states: np.ndarray | None
    """In force for this pair: (elements,). None before its first frame."""
    age_s: float
    """Since the frame that trained or set those states began; 0 without any."""
    estimate: ChannelEstimate | None
    """From the last training. A passive surface knows only two factors of the cascaded channel, and a sweep nothing."""
    link: Link | None
    """The same with the direct link and the SNR, as the optimizer got it. `link.rate` predicts any states' rate."""
    report: ReceiverReport | None
    """Of the pair's last completed frame that had data for it."""
    others: tuple["Seen", ...] = ()
    """Before a joint frame: the same for its other users, as one decision is for all."""


@dataclass
class LinkKnowledge:
    configurations: LinkConfigurations | None = None
    csi: Csi | None = None
    """The last one that has both hops."""
    csi_sender: int = 0
    report: ReceiverReport | None = None


class Knowledge:
    def __init__(self, slot_rate_hz: float, noise_dbm: float) -> None:
        self._slot_rate_hz = slot_rate_hz
        self.noise_dbm = noise_dbm
        self._links: PerLink[LinkKnowledge] = PerLink()
        self._groups: PerLink[LinkKnowledge] = PerLink()

    def of(self, ues: tuple[int, ...]) -> LinkKnowledge:
        """Of a pair, or of the users of a joint frame as a whole."""
        return (self._links if len(ues) == 2 else self._groups).recall(ues, LinkKnowledge)

    def before(self, frame: Frame, configurations: LinkConfigurations) -> None:
        for ues in (frame.ues, *frame.pairs):
            self.of(ues).configurations = configurations

    def learn(self, outcome: Outcome) -> None:
        frame = outcome.frame
        if outcome.training and outcome.training.csi.link.incoming.any():
            csi = outcome.training.csi
            estimates = {pair: csi.of_pair(place) for place, pair in enumerate(frame.pairs)}
            for ues, own in (*estimates.items(), (frame.ues, csi)):
                self.of(ues).csi = own
                self.of(ues).csi_sender = frame.sender
        for place, report in frame.outcomes.items():
            if isinstance(report, Report):
                self._hear(frame.of_pair(place), report)

    def _hear(self, frame: Frame, report: Report) -> None:
        known = self.of(frame.ues)
        (streams,) = frame.streams
        sinrs_db = report.sinr_db or (-20 * math.log10(max(report.evm, 1e-10)),) * streams
        # A UE that reports no power has heard at least its streams.
        power_db = 10 * math.log10(
            1 + sum(10 ** (sinr_db / 10) for sinr_db in sinrs_db) / frame.antennas[frame.receiver]
        )
        known.report = ReceiverReport(
            sinr_db=fmean(sinrs_db),
            streams=streams,
            rx_power_dbm=self.noise_dbm + (power_db if report.power_db is None else report.power_db),
            delivered_bits=8 * (report.packet_bytes or 0)
            if frame.coded
            else delivered_bits(report.bits, report.bit_errors),
            doppler_hz=(report.doppler or 0) * self._slot_rate_hz,
            held=frame.held,
        )

    def seen(self, ues: tuple[int, ...], slot: int) -> Seen:
        """`ues` are those of a frame."""
        first, *others = (self._seen_of((ues[0], second), slot) for second in ues[1:])
        return replace(first, others=tuple(others)) if others else first

    def _seen_of(self, ues: tuple[int, int], slot: int) -> Seen:
        known = self.of(ues)
        in_force = known.configurations.in_force if known.configurations else None
        return Seen(
            ues=ues,
            time_s=slot / self._slot_rate_hz,
            states=in_force.reflection.states.copy() if in_force else None,
            age_s=(slot - in_force.slot) / self._slot_rate_hz if in_force else 0.0,
            estimate=_estimate(known.csi, known.csi_sender) if known.csi else None,
            link=known.csi.link if known.csi else None,
            report=known.report,
        )


def _estimate(csi: Csi, sender: int) -> ChannelEstimate | None:
    if csi.pilots:
        return csi.pilots.estimate
    hops = csi.link.incoming, csi.link.outgoing
    return ChannelEstimate.unchecked(h1=hops[sender], h2=hops[1 - sender])

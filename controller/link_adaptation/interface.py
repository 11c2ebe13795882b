"""What link adaptation is given, and what it returns."""

from typing import NamedTuple, Protocol

import numpy as np

from controller.link_adaptation.statistics import LinkStatistics
from controller.reflection.multiuser.users import Audience
from protocol.actions import Frame, Layout
from protocol.messages import Report


def backoff_for(error: float) -> float:
    """The factor on the noise that allows for an estimate's relative squared error."""
    return (1 + error**0.5) ** 2


class EffectiveChannel(NamedTuple):
    """The estimated channel from one UE to the other, under one configuration of the surface."""

    gains: np.ndarray
    """(Nr, Nt), or (K, Nr, Nt) for K subcarriers."""
    snr: float
    """For each sending antenna."""
    sender: int
    sinr_backoff: float
    """The factor on the noise that allows for the estimate's error."""
    precoder: np.ndarray | None = None
    """The optimizer's, if it gave one."""
    power_back: float = 1
    """The receiver's transmit power over the sender's."""
    user_errors: tuple[float, ...] = ()
    """In a joint frame, where Nr counts all users' antennas: of each one's estimate. `sinr_backoff` leaves them out."""

    def sent_by(self, sender: int) -> "EffectiveChannel":
        """The channel is reciprocal, so the same configuration serves the way back."""
        if sender == self.sender:
            return self
        receiving, sending = self.gains.shape[-2:]
        back = np.ascontiguousarray(self.gains.mT)
        snr = self.power_back * self.snr * sending / receiving
        return EffectiveChannel(back, snr, sender, self.sinr_backoff, power_back=1 / self.power_back)


class DataPlan(NamedTuple):
    """All that needs no estimate, which so stays out of the turnaround. Both are for one stream, two, and so on."""

    layouts: list[Layout]
    margins: np.ndarray
    """Factors on the noise; in a joint frame, a row for each user."""
    audience: Audience | None = None
    """In a joint frame, with the leaks that reports have shown."""


class Exposure(NamedTuple):
    """What a user of a joint frame is expected to hear beside its signal, over that signal."""

    noise: float
    """With the interference that the estimate shows."""
    interference: float
    """For each unit of leak."""


class Transmission(NamedTuple):
    """How data is sent: the precoder, the modulation and coding scheme (MCS), and the data pilots."""

    precoder: np.ndarray
    """(antennas, streams), of unit norm."""
    modulation: tuple[int, ...]
    code_rate: float | None
    layout: Layout
    sinrs_db: np.ndarray
    """Expected: for each stream if coded, and else one that stands for the EVM of all."""
    users: tuple["Transmission | None", ...] = ()
    """In a joint frame, each user's own part, if it has any. The fields above then have them side by side."""
    exposure: Exposure | None = None
    """Of such a part."""


class LinkAdaptation(Protocol):
    """Of one link. Only completed frames teach it, so that a frame that is tried again gets the same choices."""

    @property
    def statistics(self) -> LinkStatistics: ...
    def plan(self, frame: Frame) -> DataPlan: ...
    def choose(self, plan: DataPlan, channel: EffectiveChannel) -> Transmission: ...

    def layout_for(self, frame: Frame, transmission: Transmission) -> Layout:
        """The transmission's, or a shorter one if the sender has little to send."""

    def learn(self, frame: Frame, sent: Transmission, report: Report, is_fresh: bool) -> float:
        """Returns the SINR prediction error: by how many decibels the frame was worse than expected.

        Only a fresh configuration teaches the outer loop, as what an old one has lost says nothing about the next.
        """


class PairAdaptation(LinkAdaptation, Protocol):
    def margins_with(self, layouts: list[Layout]) -> np.ndarray:
        """As in `DataPlan`."""

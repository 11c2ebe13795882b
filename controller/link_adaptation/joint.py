"""Link adaptation for a joint frame: one precoder and one layout for all, and for each user an MCS of its own.

Once the precoder is chosen, a user's streams are an ordinary link whose noise includes the others' streams. So each
user keeps the link adaptation of a pair, with its outer loops.
"""

import math
from collections import deque
from collections.abc import Sequence
from functools import lru_cache
from statistics import fmean, geometric_mean, median

import numpy as np

from controller.link_adaptation.ageing import AGEING_STEP
from controller.link_adaptation.interface import (
    DataPlan,
    EffectiveChannel,
    Exposure,
    PairAdaptation,
    Transmission,
    backoff_for,
)
from controller.link_adaptation.layout import layouts_for
from controller.link_adaptation.settings import AdaptationSettings
from controller.link_adaptation.statistics import LinkStatistics
from controller.reflection.multiuser.precoding import precode
from controller.reflection.multiuser.users import Audience
from protocol.actions import Frame, Layout
from protocol.messages import Report
from protocol.settings import FrameSettings

_REMEMBERED = 7
"""Reports, of whose leaks the median counts."""
_HARMLESS = 10**-2.7
"""Interference, over the signal, that hardly costs 1024-QAM anything."""
_USUAL_SHORTFALL = 2
"""A user may hear so many times the expected noise before that counts as a leak, as it may when it is served alone."""
_FORGETTING = 0.92
"""Of the leaks, in a frame that serves only one user. So sharing is tried again, as the motion may be over."""


class JointUser:
    """What joint frames have shown of one user, in whichever group."""

    def __init__(self, adaptation: PairAdaptation, weight: float) -> None:
        self.adaptation = adaptation
        self.weight = weight
        self._leaks = deque[float](maxlen=_REMEMBERED)

    @property
    def leak(self) -> float:
        """As in `Audience`, beyond what the estimate's error explains. Mostly it is motion since the pilots."""
        return median(self._leaks or [0.0])

    def forget_leak(self) -> None:
        self._leaks.append(_FORGETTING * self.leak)

    def learn_leak(self, exposure: Exposure, report: Report) -> None:
        disturbance = fmean(10 ** (-own / 10) for own in report.sinr_db) if report.sinr_db else report.evm**2
        unexplained = min(disturbance, 1) - _USUAL_SHORTFALL * exposure.noise - _HARMLESS
        self._leaks.append(max(unexplained, 0) / exposure.interference)


class JointAdaptation:
    def __init__(self, users: Sequence[JointUser], settings: AdaptationSettings, frame: FrameSettings) -> None:
        self._users = users
        self._settings = settings
        self._frame = frame
        self._pairs_of = lru_cache(1)(_pairs_of)
        self._estimate: np.ndarray | None = None
        self._ageing_db = np.zeros(len(users))
        """Each user's under that estimate, less the mean that `CsiAgeing` follows."""

    @property
    def statistics(self) -> LinkStatistics:
        """The data pilots must suit the fastest user."""
        each = [user.adaptation.statistics for user in self._users]
        joint = LinkStatistics()
        joint.sinr = geometric_mean(own.sinr for own in each)
        joint.doppler = max((own.doppler for own in each if own.doppler is not None), default=None)
        return joint

    def plan(self, frame: Frame) -> DataPlan:
        self._pairs_of(frame)  # now, and not in the turnaround
        station, *antennas = frame.antennas
        most_each = len(self._settings.modulation or ()) or None
        most_streams = min(station, sum(most_each or own for own in antennas))
        layouts = layouts_for(most_streams, self.statistics, self._frame, self._settings.data_slots)
        margins = np.array([user.adaptation.margins_with(layouts) for user in self._users])
        weights = np.array([user.weight for user in self._users])
        leaks = np.array([user.leak for user in self._users])
        return DataPlan(layouts, margins, Audience(tuple(antennas), weights, leaks, len(layouts), most_each))

    def choose(self, plan: DataPlan, channel: EffectiveChannel) -> Transmission:
        assert plan.audience
        if channel.gains is not self._estimate:
            self._estimate = channel.gains
            self._ageing_db[:] = 0
        audience = plan.audience.with_errors(channel.user_errors)
        gains = channel.gains * math.sqrt(channel.snr * channel.gains.shape[-1])
        precoder = precode(gains, audience, channel.precoder).precoder
        is_sent = np.count_nonzero(precoder, axis=0) > 0
        owners = np.arange(len(self._users)).repeat(len(is_sent) // len(self._users))[is_sent]
        precoder = precoder[:, is_sent]
        layout = plan.layouts[len(owners) - 1]

        sent: list[Transmission | None] = [None] * len(self._users)
        by_user = audience.by_user(gains)
        for place in dict.fromkeys(owners.tolist()):
            is_own = owners == place
            margins = plan.margins[place, len(owners) - 1].repeat(is_own.sum())
            backoff = channel.sinr_backoff * backoff_for(channel.user_errors[place])
            sent[place] = _choose_for(
                self._users[place].adaptation,
                DataPlan([layout] * len(margins), margins),
                by_user[place, :, : audience.antennas[place]],
                columns=precoder[:, is_own],
                others=precoder[:, ~is_own],
                leak=audience.leaks[place],
                backoff=backoff * 10 ** (self._ageing_db[place] / 10),
            )
        return _side_by_side(sent, layout)

    def layout_for(self, frame: Frame, transmission: Transmission) -> Layout:
        """As long as the user with the most to send needs it."""
        return max(
            self._users[place].adaptation.layout_for(self._pairs_of(frame)[place], own)
            for place, own in enumerate(transmission.users)
            if own
        )

    def learn(self, frame: Frame, sent: Transmission, report: Report, is_fresh: bool) -> float:
        errors_db = {}
        is_shared = sum(map(bool, sent.users)) > 1
        for place, (user, own) in enumerate(zip(self._users, sent.users, strict=True)):
            own_report = frame.outcomes[place]
            if not is_shared:
                user.forget_leak()
            if not (own and own.exposure and isinstance(own_report, Report)):
                continue
            errors_db[place] = user.adaptation.learn(self._pairs_of(frame)[place], own, own_report, is_fresh)
            if own.exposure.interference and self._settings.enabled:
                user.learn_leak(own.exposure, own_report)
        mean_db = fmean(errors_db.values())
        for place, error_db in errors_db.items():
            self._ageing_db[place] += AGEING_STEP * (error_db - mean_db)
        return mean_db


def _pairs_of(frame: Frame) -> list[Frame]:
    return [frame.of_pair(place) for place in range(len(frame.pairs))]


def _choose_for(
    adaptation: PairAdaptation,
    plan: DataPlan,
    gains: np.ndarray,
    *,
    columns: np.ndarray,
    others: np.ndarray,
    leak: float,
    backoff: float,
) -> Transmission:
    """For a user with these `gains` (subcarriers, Nr, Nt), and these `columns` of the precoder beside the `others`.

    Its link adaptation may drop some of them, and give their power to the rest.
    """
    wanted = gains @ columns
    exposed = _energy(gains) / gains.size * _energy(others)
    apart, interference = _decorrelated(wanted, gains @ others)
    norms = np.sqrt(np.vecdot(columns.T, columns.T).real)
    power = _energy(columns)
    whitened = apart / (np.sqrt(1 + leak * exposed + interference) * norms)
    own = EffectiveChannel(whitened, power / len(norms), 0, backoff, precoder=np.diag(norms / power**0.5))
    chosen = adaptation.choose(plan, own)

    symbols = len(gains) * len(norms)
    sinr = _energy(apart / np.sqrt(1 + interference)) / symbols / (backoff * plan.margins[0])
    exposure = Exposure(1 / sinr, exposed * symbols / _energy(wanted)) if sinr else Exposure(math.inf, 0)
    return chosen._replace(precoder=columns * (power**0.5 / norms) @ chosen.precoder, exposure=exposure)


def _decorrelated(wanted: np.ndarray, unwanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`wanted` on axes along which the `unwanted` streams are uncorrelated, and their power along each."""
    covariance = unwanted @ unwanted.conj().mT
    if wanted.shape[1] == 1:
        return wanted, covariance.real
    powers, axes = np.linalg.eigh(covariance)
    return axes.conj().mT @ wanted, powers.clip(min=0)[..., None]


def _energy(values: np.ndarray) -> float:
    return float(np.vdot(values, values).real)


def _side_by_side(users: list[Transmission | None], layout: Layout) -> Transmission:
    served = [own for own in users if own]
    return Transmission(
        precoder=np.concatenate([own.precoder for own in served], axis=1),
        modulation=sum((own.modulation for own in served), ()),
        code_rate=None,
        layout=layout,
        sinrs_db=np.concatenate([own.sinrs_db for own in served]),
        users=tuple(users),
    )

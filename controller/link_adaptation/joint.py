"""Link adaptation for a joint frame: one precoder and one layout for all, and for each user an MCS of its own.

Once the precoder is chosen, a user's streams are an ordinary link whose noise includes the others' streams. So each user
keeps the link adaptation of a pair, with its outer loops.
"""

import math
from collections.abc import Sequence
from statistics import fmean, geometric_mean

import numpy as np

from controller.link_adaptation.interface import DataPlan, EffectiveChannel, PairAdaptation, Transmission
from controller.link_adaptation.layout import layouts_for
from controller.link_adaptation.settings import AdaptationSettings
from controller.link_adaptation.statistics import SMOOTHING, LinkStatistics
from controller.reflection.multiuser.precoding import precode
from controller.reflection.multiuser.users import Audience
from protocol.actions import Frame, Layout
from protocol.messages import Report
from protocol.settings import FrameSettings

_AGEING_STEP = 0.6
"""As in `ageing.py`, which follows the users' mean. Here it is for how each one departs from that."""


class JointAdaptation:
    def __init__(
        self,
        users: Sequence[PairAdaptation],
        weights: Sequence[float],
        settings: AdaptationSettings,
        frame: FrameSettings,
    ) -> None:
        self._users = users
        self._weights = np.array(weights, float) / max(weights)
        self._settings = settings
        self._frame = frame
        self._leak_share = 0.0
        self._chosen_leak_share = 0.0
        self._estimate: np.ndarray | None = None
        self._ageing_db = np.zeros(len(users))
        """Each user's under that estimate, less their mean."""

    @property
    def statistics(self) -> LinkStatistics:
        """The data pilots must suit the fastest user."""
        each = [user.statistics for user in self._users]
        joint = LinkStatistics()
        joint.sinr = geometric_mean(own.sinr for own in each)
        joint.doppler = max((own.doppler for own in each if own.doppler is not None), default=None)
        joint.leak_share = self._leak_share
        return joint

    def plan(self, frame: Frame) -> DataPlan:
        station, *antennas = frame.antennas
        most_streams = min(station, len(antennas) if self._settings.modulation else sum(antennas))
        layouts = layouts_for(most_streams, self.statistics, self._frame, self._settings.data_slots)
        margins = np.array([user.margins_with(layouts) for user in self._users])
        most_each = len(self._settings.modulation or ()) or None
        audience = Audience(tuple(antennas), self._weights, np.zeros(len(antennas)), len(layouts), most_each)
        return DataPlan(layouts, margins, audience)

    def choose(self, plan: DataPlan, channel: EffectiveChannel) -> Transmission:
        assert channel.audience and plan.audience
        if channel.gains is not self._estimate:
            self._estimate = channel.gains
            self._ageing_db[:] = 0
        audience = channel.audience._replace(most_streams=plan.audience.most_streams)
        gains = channel.gains * math.sqrt(channel.snr * channel.gains.shape[-1])
        precoder = precode(gains, audience, channel.precoder).precoder
        is_sent = precoder.any(axis=0)
        owners = np.arange(len(self._users)).repeat(len(is_sent) // len(self._users))[is_sent]
        precoder = precoder[:, is_sent]
        layout = plan.layouts[len(owners) - 1]
        backoffs = channel.sinr_backoff * np.array(channel.user_backoffs) * 10 ** (self._ageing_db / 10)

        sent: list[Transmission | None] = [None] * len(self._users)
        leak_shares = []
        by_user = audience.by_user(gains)
        for user in dict.fromkeys(owners.tolist()):
            own_gains = by_user[user, :, : audience.antennas[user]]
            columns = precoder[:, owners == user]
            power_for_others = 1 - np.vdot(columns, columns).real
            leaked = audience.leaks[user] * power_for_others * np.vdot(own_gains, own_gains).real / own_gains.size
            leak_shares.append(leaked / (1 + leaked))
            whitened = _whitened(own_gains @ columns, own_gains @ precoder[:, owners != user], noise=1 + leaked)
            streams = columns.shape[1]
            own_plan = DataPlan([layout] * streams, np.full(streams, plan.margins[user, len(owners) - 1]))
            sent[user] = self._choose_for(user, own_plan, whitened, columns, backoffs[user])
        self._chosen_leak_share = fmean(leak_shares)
        return _side_by_side(sent, layout)

    def _choose_for(
        self, user: int, plan: DataPlan, whitened: np.ndarray, columns: np.ndarray, backoff: float
    ) -> Transmission:
        """The user's link adaptation may drop streams, and give their power to its others."""
        power = np.linalg.norm(columns)
        norms = np.linalg.norm(columns, axis=0)
        own = EffectiveChannel(whitened / norms, power**2 / len(norms), 0, backoff, precoder=np.diag(norms / power))
        chosen = self._users[user].choose(plan, own)
        return chosen._replace(precoder=columns / norms * power @ chosen.precoder)

    def layout_for(self, frame: Frame, transmission: Transmission) -> Layout:
        """As long as the user with the most to send needs it."""
        return max(
            self._users[place].layout_for(frame.of_pair(place), own)
            for place, own in enumerate(transmission.users)
            if own
        )

    def learn(self, frame: Frame, sent: Transmission, report: Report, is_fresh: bool) -> float:
        errors_db = {
            place: self._users[place].learn(frame.of_pair(place), own, own_report, is_fresh)
            for place, own in enumerate(sent.users)
            if own and isinstance(own_report := frame.outcomes[place], Report)
        }
        self._leak_share += SMOOTHING * (self._chosen_leak_share - self._leak_share)
        mean_db = fmean(errors_db.values())
        for place, error_db in errors_db.items():
            self._ageing_db[place] += _AGEING_STEP * (error_db - mean_db)
        return mean_db


def _whitened(own: np.ndarray, others: np.ndarray, noise: float) -> np.ndarray:
    """A user's `own` streams (subcarriers, Nr, streams), behind a filter that turns all else into unit white noise."""
    covariance = others @ others.conj().mT
    if own.shape[1] == 1:
        return own / np.sqrt(noise + covariance.real)
    powers, directions = np.linalg.eigh(covariance)
    return directions.conj().mT @ own / np.sqrt(noise + powers.clip(min=0))[..., None]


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

"""The precoder that serves several users at once (MU-MIMO), for a channel that is given.

Gains are (…, all users' antennas, Nt), for a total power and a noise of 1. A precoder is (Nt, users · streams each).
"""

import math
from typing import NamedTuple

import numpy as np

from controller.reflection.multiuser import wmmse
from controller.reflection.multiuser.users import Audience
from controller.reflection.thinning import middles

_MOST_STEPS = 40
_SETTLED = 1e-4
"""Of the rate. More steps gain under a thousandth on the default channel."""
_MOST_SUBCARRIERS = 16
"""That the precoder is fitted to, which bounds its time."""
_FAINT_SHARE = 0.1
"""Of the best stream's weighted bits. One with less, and under a bit, is not worth its data pilots. It would also
pass for service, where its user is better off as one that was passed over."""


class Precoded(NamedTuple):
    precoder: np.ndarray
    """Of unit Frobenius norm."""
    rate: float
    """The weighted sum in bit/s/Hz, with the leaks counted as noise."""


def precode(gains: np.ndarray, audience: Audience, start: np.ndarray | None = None) -> Precoded:
    """For the highest weighted sum rate, which also picks the users and the streams that are worth serving."""
    by_user = audience.by_user(gains)
    kept = middles(by_user.shape[1], min(by_user.shape[1], _MOST_SUBCARRIERS))
    channels = np.ascontiguousarray(by_user[:, kept]).reshape(-1, *by_user.shape[2:])
    receivers = receivers_for(channels.shape, audience)
    columns = np.zeros((len(receivers.powers), channels.shape[-1]), complex)
    wmmse.assume(receivers, receivers.weights.repeat(len(columns) // len(by_user)))
    wmmse.steer(channels, receivers, columns)
    nats = wmmse.settle(channels, columns, receivers, _MOST_STEPS, _SETTLED)
    if start is not None and start.shape == columns.T.shape:  # it may have dropped a stream too early, or rightly
        others = np.array(start.T, complex, order="C")
        if wmmse.settle(channels, others, receivers, _MOST_STEPS, _SETTLED) > nats:
            columns = others
        nats = wmmse.receive(channels, columns, receivers)
    if not nats > 0:  # nobody can be reached, so any stream will do
        return Precoded(np.eye(1, columns.size, dtype=complex).reshape(columns.T.shape), 0.0)

    bits = -np.log1p(-receivers.gains).mean(axis=1) / math.log(2)
    worth = bits * receivers.weights.repeat(len(bits) // len(by_user))
    is_unwanted = (bits < 1) & (worth < _FAINT_SHARE * worth.max())
    is_unwanted[np.argsort(-worth)[audience.most_streams :]] = True
    if columns[is_unwanted].any():
        columns[is_unwanted] = 0
        columns /= np.linalg.norm(columns)
        nats = wmmse.settle(channels, columns, receivers, _MOST_STEPS, _SETTLED)
    return Precoded(columns.T, nats / math.log(2))


def receivers_for(shape: tuple[int, ...], audience: Audience) -> wmmse.Receivers:
    leaks = audience.leaks * shape[1] / audience.antennas  # the kernels' mean gain counts the zeros too
    return wmmse.Receivers.build(shape, audience.weights, leaks, audience.streams_each(shape[2]))


def rates_of(gains: np.ndarray, audience: Audience, precoder: np.ndarray, streams: tuple[int, ...] = ()) -> np.ndarray:
    """Each user's, in bit/s/Hz, with the others' streams as noise; the mean over the axes in front of the gains.

    The precoder has as many columns for each user, unless `streams` says otherwise.
    """
    users = len(audience.antennas)
    heard = audience.by_user(gains) @ precoder
    owners = np.arange(users).repeat(streams or precoder.shape[1] // users)
    from_others = heard * (owners != np.arange(users)[:, None])[:, None, None]
    return np.maximum(_bits(heard) - _bits(from_others), 0).mean(axis=1)


def _bits(heard: np.ndarray) -> np.ndarray:
    """log₂ det(I + A Aᴴ)."""
    return np.log1p(np.linalg.svd(heard, compute_uv=False) ** 2).sum(axis=-1) / math.log(2)

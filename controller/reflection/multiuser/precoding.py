"""The precoder that serves several users at once (MU-MIMO), for a channel that is given.

Gains are (…, all users' antennas, Nt), for a total power and a noise of 1. A precoder is (Nt, users · streams each).
"""

import math
from typing import NamedTuple

import numpy as np

from controller.reflection.multiuser import wmmse
from controller.reflection.multiuser.users import Audience
from controller.reflection.screening import rank
from controller.reflection.thinning import middles
from hw_model.compiler.jit import kernel, with_fixed_types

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
    if by_user.shape[1] > _MOST_SUBCARRIERS:
        by_user = by_user.take(middles(by_user.shape[1], _MOST_SUBCARRIERS), axis=1)
    channels = by_user.reshape(-1, *by_user.shape[2:])
    receivers = receivers_for(channels.shape, audience)
    columns = np.zeros((2, len(receivers.powers), channels.shape[-1]), complex)
    if start is not None and start.shape == columns[1].T.shape:
        columns[1] = start.T
    nats = _precode_fixed(channels, receivers, audience.most_streams, columns)
    if not nats > 0:  # nobody can be reached, so any stream will do
        return Precoded(np.eye(1, columns[0].size, dtype=complex).reshape(columns[0].T.shape), 0.0)
    return Precoded(columns[0].T, nats / math.log(2))


def receivers_for(shape: tuple[int, ...], audience: Audience) -> wmmse.Receivers:
    leaks = audience.leaks * shape[1] / audience.antennas  # the kernels' mean gain counts the zeros too
    weights = np.array(audience.weights, float)
    return wmmse.Receivers.build(shape, weights, leaks, audience.streams_each(shape[2]))


@kernel
def _precode(channels: np.ndarray, receivers: wmmse.Receivers, most_streams: int, candidates: np.ndarray) -> float:
    """Start afresh, and from the second of the `candidates`, which may have dropped a stream too early, or rightly.

    The better precoder's columns are left in the first. Returns its weighted sum rate in nats.
    """
    columns = candidates[0]
    given = candidates[1]
    streams_each = len(columns) // len(receivers.weights)
    for s in range(len(columns)):
        receivers.powers[s] = receivers.weights[s // streams_each]
    wmmse.assume(receivers, receivers.powers)
    wmmse.steer(channels, receivers, columns)
    nats = wmmse.settle(channels, columns, receivers)
    if wmmse.settle(channels, given, receivers) > nats:
        for i in range(columns.size):
            columns.flat[i] = given.flat[i]
    wmmse.receive(channels, columns, receivers)
    _drop_unwanted(receivers, most_streams, columns)
    return wmmse.settle(channels, columns, receivers)


@kernel
def _drop_unwanted(receivers: wmmse.Receivers, most_streams: int, columns: np.ndarray) -> None:
    streams, subcarriers = receivers.gains.shape
    streams_each = streams // len(receivers.weights)
    worths = receivers.powers
    best = 0.0
    for s in range(streams):
        worths[s] = 0
        for f in range(subcarriers):
            worths[s] -= receivers.weights[s // streams_each] * np.log1p(-receivers.gains[s, f]) / subcarriers
        best = max(best, worths[s])
    for s in range(streams):
        of_one_bit = receivers.weights[s // streams_each] * math.log(2)
        if worths[s] < min(_FAINT_SHARE * best, of_one_bit) or rank(worths, s) >= most_streams:
            for t in range(columns.shape[1]):
                columns[s, t] = 0


_precode_fixed = with_fixed_types(_precode)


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

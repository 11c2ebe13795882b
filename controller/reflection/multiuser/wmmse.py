"""The kernels of weighted MMSE precoding (Shi, Razaviyayn, Luo and He, 2011), for a total power and a noise of 1.

Stream s has the precoder column fₛ, and its user hears it through G with the linear MMSE filter u. With the error
e = 1 − uᴴG fₛ, the stream carries −log e. A step sets the filters for the precoder (`receive`), or the precoder for the
filters (`steer`). One precoder serves all subcarriers. Channels are (users · subcarriers, Nr, Nt), user by user.
"""

from typing import NamedTuple, Self

import numpy as np

from hw_model.compiler.jit import kernel

_LEAST_ERROR = 1e-13
"""Rounding hides a smaller one."""
_TINY = 1e-300
_MOST_STEPS = 40
_SETTLED = 1e-4
"""Of the rate: what a step must gain for another to follow."""
_OWN_LEAK = 0.02
"""What a user suffers of its leak even when it is served alone. Without that, one stream at an SINR beyond any MCS
would be preferred to several that deliver more."""


class Receivers(NamedTuple):
    """Each user has the same number of streams, which stand together. One without power is not sent."""

    weights: np.ndarray
    leaks: np.ndarray
    """Of each user, as in `Audience`."""
    filters: np.ndarray
    """u: (streams, subcarriers, Nr)."""
    gains: np.ndarray
    """1 − e: (streams, subcarriers)."""
    prices: np.ndarray
    """weight / (e · subcarriers): what a unit of that error costs."""
    leaked: np.ndarray
    """The noise that each user gets from a unit of power for the others, as its channel is not known exactly."""
    heard: np.ndarray
    """Room for G f of each stream."""
    covariance: np.ndarray
    """Room for that of what a user hears."""
    seen: np.ndarray
    """Room for Gᴴu: (streams, subcarriers, Nt)."""
    normal: np.ndarray
    """Room for Σ price · Gᴴu uᴴG."""
    powers: np.ndarray
    """Room for a figure of each stream."""

    @classmethod
    def build(cls, shape: tuple[int, ...], weights: np.ndarray, leaks: np.ndarray, streams_each: int) -> Self:
        """`shape` is that of the channels."""
        rows, receiving, sending = shape
        streams = len(weights) * streams_each
        subcarriers = rows // len(weights)
        return cls(
            weights=weights,
            leaks=leaks,
            filters=np.zeros((streams, subcarriers, receiving), complex),
            gains=np.zeros((streams, subcarriers)),
            prices=np.zeros((streams, subcarriers)),
            leaked=np.zeros(len(weights)),
            heard=np.zeros((streams, receiving), complex),
            covariance=np.zeros((receiving, receiving), complex),
            seen=np.zeros((streams, subcarriers, sending), complex),
            normal=np.zeros((sending, sending), complex),
            powers=np.zeros(streams),
        )


@kernel
def assume(receivers: Receivers, emphasis: np.ndarray) -> None:
    """Filters of one antenna each, for which `steer` gives regularized zero forcing, with powers as in `emphasis`."""
    streams, subcarriers, receiving = receivers.filters.shape
    streams_each = streams // len(receivers.weights)
    for s in range(streams):
        receivers.leaked[s // streams_each] = 0
        for f in range(subcarriers):
            receivers.gains[s, f] = 0.5
            receivers.prices[s, f] = emphasis[s] / subcarriers
            for i in range(receiving):
                receivers.filters[s, f, i] = 1.0 if i == s % streams_each else 0.0


@kernel
def receive(channels: np.ndarray, columns: np.ndarray, receivers: Receivers) -> float:
    """Set the filters for the precoder's `columns` (streams, Nt). Returns the weighted sum rate in nats."""
    streams, subcarriers, receiving = receivers.filters.shape
    streams_each = streams // len(receivers.weights)
    heard = receivers.heard
    nats = 0.0
    for user in range(len(receivers.weights)):
        first = user * streams_each
        own_channels = channels[user * subcarriers : (user + 1) * subcarriers]
        receivers.leaked[user] = receivers.leaks[user] * _energy(own_channels) / own_channels.size
        for_others = max(1 - _energy(columns[first : first + streams_each]), 0.0)
        weight = receivers.weights[user] / subcarriers
        for f in range(subcarriers):
            _hear(own_channels[f], columns, heard)
            _factor_covariance(heard, 1 + receivers.leaked[user] * (for_others + _OWN_LEAK), receivers.covariance)
            for s in range(first, first + streams_each):
                own_filter = receivers.filters[s, f]
                for i in range(receiving):
                    own_filter[i] = heard[s, i]
                _solve(receivers.covariance, own_filter)
                gain = min(max(_inner(own_filter, heard[s]).real, 0.0), 1 - _LEAST_ERROR)
                receivers.gains[s, f] = gain
                receivers.prices[s, f] = weight / (1 - gain)
                nats -= weight * np.log1p(-gain)
    return nats


@kernel
def steer(channels: np.ndarray, receivers: Receivers, columns: np.ndarray) -> None:
    """Set the precoder for the filters: fₛ lies along (Σ price · Gᴴu uᴴG + λI)⁻¹ · Σ priceₛ · Gᴴuₛ.

    The textbook step also takes the powers from that, and at a high SINR needs thousands of steps to move them. Here
    each stream gets the power at which its worth equals what it costs the others, which has the same fixed points.
    """
    streams, subcarriers, sending = receivers.seen.shape
    streams_each = streams // len(receivers.weights)
    price_of_power = _gather(channels, receivers, columns)
    price_of_leaks = 0.0
    for s in range(streams):
        price_of_leaks += _price_of_noise(receivers, s) * receivers.leaked[s // streams_each]
    for t in range(sending):
        receivers.normal[t, t] += price_of_power + price_of_leaks
    _factor(receivers.normal)

    total = _TINY
    for s in range(streams):
        column = columns[s]
        _solve(receivers.normal, column)
        _scale(column, 1 / np.sqrt(_energy(column) + _TINY))
        worth = 0.0
        cost = price_of_power
        for other in range(streams):
            if other // streams_each != s // streams_each:
                cost += _price_of_noise(receivers, other) * receivers.leaked[other // streams_each]
            for f in range(subcarriers):
                if other == s:
                    worth += receivers.prices[s, f] * receivers.gains[s, f] * (1 - receivers.gains[s, f])
                else:
                    overlap = _inner(receivers.seen[other, f], column)
                    cost += receivers.prices[other, f] * (overlap.real**2 + overlap.imag**2)
        receivers.powers[s] = worth / cost
        total += worth / cost
    for s in range(streams):
        _scale(columns[s], np.sqrt(receivers.powers[s] / total))


@kernel
def settle(channels: np.ndarray, columns: np.ndarray, receivers: Receivers) -> float:
    """Alternate the two steps until they gain no more. Returns the weighted sum rate in nats."""
    nats = receive(channels, columns, receivers)
    for _ in range(_MOST_STEPS):
        before = nats
        steer(channels, receivers, columns)
        nats = receive(channels, columns, receivers)
        if abs(nats - before) <= _SETTLED * nats:
            break
    return nats


@kernel
def differentiate(channels: np.ndarray, columns: np.ndarray, receivers: Receivers) -> None:
    """After `receive`, replace the channels by their slopes S: a small change d of an entry gains 2 Re(S · d) nats.

    S = Σ price · conj(u) · (fₛ − Σⱼ conj(uᴴG fⱼ) fⱼ)ᵀ, over the user's streams.
    """
    streams, subcarriers, receiving = receivers.filters.shape
    streams_each = streams // len(receivers.weights)
    for row in range(len(channels)):
        user, f = divmod(row, subcarriers)
        slopes = channels[row]
        _hear(slopes, columns, receivers.heard)
        _scale(slopes, 0.0)
        for s in range(user * streams_each, (user + 1) * streams_each):
            own_filter = receivers.filters[s, f]
            for j in range(streams):
                pull = receivers.prices[s, f] * ((j == s) - _inner(receivers.heard[j], own_filter))
                for i in range(receiving):
                    for t in range(columns.shape[1]):
                        slopes[i, t] += pull * own_filter[i].conjugate() * columns[j, t]


@kernel
def _gather(channels: np.ndarray, receivers: Receivers, wanted: np.ndarray) -> float:
    """Set `seen`, the lower triangle of `normal`, and wanted[s] = Σ priceₛ · Gᴴuₛ. Returns λ = Σ price · ‖u‖²."""
    streams, subcarriers, sending = receivers.seen.shape
    streams_each = streams // len(receivers.weights)
    normal = receivers.normal
    _scale(normal, 0.0)
    _scale(wanted, 0.0)
    price_of_power = _TINY
    for s in range(streams):
        price_of_power += _price_of_noise(receivers, s)
        for f in range(subcarriers):
            channel = channels[s // streams_each * subcarriers + f]
            seen = receivers.seen[s, f]
            for t in range(sending):
                seen[t] = _inner(channel[:, t], receivers.filters[s, f])
                priced = receivers.prices[s, f] * seen[t]
                wanted[s, t] += priced
                for earlier in range(t + 1):
                    normal[t, earlier] += priced * seen[earlier].conjugate()
    return price_of_power


@kernel
def _price_of_noise(receivers: Receivers, stream: int) -> float:
    total = 0.0
    for f in range(receivers.prices.shape[1]):
        total += receivers.prices[stream, f] * _energy(receivers.filters[stream, f])
    return total


@kernel
def _hear(channel: np.ndarray, columns: np.ndarray, out: np.ndarray) -> None:
    for s in range(len(columns)):
        for i in range(len(channel)):
            total = 0j
            for t in range(channel.shape[1]):
                total += channel[i, t] * columns[s, t]
            out[s, i] = total


@kernel
def _factor_covariance(heard: np.ndarray, noise: float, out: np.ndarray) -> None:
    for i in range(len(out)):
        for j in range(i + 1):
            out[i, j] = _inner(heard[:, j], heard[:, i])
        out[i, i] += noise
    _factor(out)


@kernel
def _factor(matrix: np.ndarray) -> None:
    """Cholesky's, in the lower triangle, with the diagonal's reciprocals in its place."""
    for i in range(len(matrix)):
        for j in range(i + 1):
            rest = matrix[i, j] - _inner(matrix[j, :j], matrix[i, :j])
            if j < i:
                matrix[i, j] = rest * matrix[j, j].real
            else:
                matrix[i, i] = 1 / np.sqrt(max(rest.real, _LEAST_ERROR * matrix[i, i].real))


@kernel
def _solve(factor: np.ndarray, x: np.ndarray) -> None:
    """In place."""
    for i in range(len(x)):
        rest = x[i]
        for j in range(i):
            rest -= factor[i, j] * x[j]
        x[i] = rest * factor[i, i].real
    for i in range(len(x) - 1, -1, -1):
        x[i] *= factor[i, i].real
        for j in range(i):
            x[j] -= factor[i, j].conjugate() * x[i]


@kernel
def _inner(left: np.ndarray, right: np.ndarray) -> complex:
    """leftᴴ right."""
    total = 0j
    for i in range(len(left)):
        total += left[i].conjugate() * right[i]
    return total


@kernel
def _energy(values: np.ndarray) -> float:
    total = 0.0
    for value in values.flat:
        total += value.real**2 + value.imag**2
    return total


@kernel
def _scale(values: np.ndarray, factor: float) -> None:
    for i in range(values.size):
        values.flat[i] *= factor

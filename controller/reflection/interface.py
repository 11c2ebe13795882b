"""What a reflection optimizer is given and what it returns."""

import math
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from controller.processor.deadline import NEVER, Deadline
from hw_model import checks
from hw_model.errors import InputError

_DETERMINANT_FROM = 1e-4
_DETERMINANT_UP_TO = 1e7
"""Of snr · GᴴG. Singular values take several times as long, but outside this range a sum with I loses too much."""


@dataclass(frozen=True, eq=False)
class Link(checks.Checked):
    """OP1: maximize log₂ det(I + snr · G Gᴴ) over φ, with G = direct + outgoingᵀ · diag(φ) · incoming.

    On a wideband link each array has a subcarrier axis in front, and the mean rate counts.
    """

    incoming: np.ndarray
    """Sender to surface: (elements, Nt)."""
    outgoing: np.ndarray
    """Surface to receiver, transposed: (elements, Nr)."""
    direct: np.ndarray
    """(Nr, Nt)."""
    snr: float
    """Power per sending antenna over the noise variance; the sender's total is Nt times that."""
    weights: np.ndarray | None = field(default=None, kw_only=True)
    """Under shared states the axis in front runs over the users, and these are its rows' weights, with a mean of 1."""

    def __post_init__(self) -> None:
        band = checks.array("incoming", self.incoming).shape[:-2][:1]
        incoming = checks.complex_array("incoming", self.incoming, (*band, "elements", "Nt"))
        elements, senders = incoming.shape[-2:]
        outgoing = checks.complex_array("outgoing", self.outgoing, (*band, elements, "Nr"))
        direct = checks.complex_array("direct", self.direct, (*band, outgoing.shape[-1], senders))
        self._keep(incoming=incoming, outgoing=outgoing, direct=direct, snr=checks.number("snr", self.snr, most=1e60))
        if self.weights is not None:
            self._keep(weights=np.array(checks.real_array("weights", self.weights, band or (1,)), float))

    def end_to_end(self, coefficients: np.ndarray) -> np.ndarray:
        """G. `coefficients` are (elements,), or on a wideband link also (K, elements)."""
        elements = self.incoming.shape[-2]
        if np.shape(coefficients)[-1:] != (elements,):
            raise InputError(f"coefficients is shaped {np.shape(coefficients)}, and the link has {elements} elements")
        if self.direct.ndim == 3 and np.ndim(coefficients) == 2:
            coefficients = np.expand_dims(coefficients, 1)
        return self.direct + (self.outgoing.mT * coefficients) @ self.incoming

    def rate(self, coefficients: np.ndarray, precoder: np.ndarray | None = None) -> float:
        """Bits per second and hertz, with equal power on all antennas unless a precoder is given."""
        return self.rate_through(self.end_to_end(coefficients), precoder)

    def rate_through(self, channel: np.ndarray, precoder: np.ndarray | None = None) -> float:
        """As `rate`, for a given G; the mean over all of its axes in front."""
        return rate_of(channel, self.snr, precoder)

    def by_subcarrier(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """`outgoing`, `incoming` and `direct`, each with a subcarrier axis even if there is but one."""
        if self.direct.ndim == 3:
            return self.outgoing, self.incoming, self.direct
        return self.outgoing[None], self.incoming[None], self.direct[None]

    def subcarrier(self, index: int | np.ndarray) -> "Link":
        return Link.unchecked(
            incoming=self.incoming[index], outgoing=self.outgoing[index], direct=self.direct[index], snr=self.snr
        )


def rate_of(channel: np.ndarray, snr: float, precoder: np.ndarray | None = None) -> float:
    """log₂ det(I + snr · G Gᴴ), in the mean over the axes in front of G."""
    if precoder is not None:
        if np.shape(precoder)[-2:-1] != channel.shape[-1:]:
            raise InputError(f"precoder is shaped {np.shape(precoder)}, not ({channel.shape[-1]}, streams)")
        channel = channel @ precoder * np.sqrt(channel.shape[-1])
    gram = snr * (channel.conj().mT @ channel.astype(complex, copy=False))
    if _DETERMINANT_FROM < gram.real.max() < _DETERMINANT_UP_TO:
        nats = np.linalg.slogdet(gram + np.eye(gram.shape[-1])).logabsdet
    else:
        nats = np.log1p(snr * np.linalg.svd(channel, compute_uv=False) ** 2).sum(axis=-1)
    return float(nats.sum() / (nats.size * math.log(2)))


def end_to_end_link(channel: np.ndarray, snr: float, elements: int) -> Link:
    """A link of which only G (…, Nr, Nt) is known: G is its direct part, beside dark elements."""
    *band, receiving, sending = channel.shape
    return Link.unchecked(
        incoming=np.zeros((*band, elements, sending), complex),
        outgoing=np.zeros((*band, elements, receiving), complex),
        direct=np.ascontiguousarray(channel, complex),
        snr=snr,
    )


@dataclass(frozen=True, eq=False)
class Reflection(checks.Checked):
    states: np.ndarray
    """One codebook state per element."""
    precoder: np.ndarray | None = None
    """With water-filling: (Nt, streams), of unit Frobenius norm."""

    def __post_init__(self) -> None:
        self._keep(states=checks.array("states", self.states, ("elements",)))
        if self.precoder is not None:
            self._keep(precoder=checks.complex_array("precoder", self.precoder, ("sending antennas", "streams")))


class Optimizer(Protocol):
    """Built once as `Class(codebook, settings)`. The same arguments must give the same result.

    A class that can take a link with subcarriers says so with the attribute `wideband = True`. Where the states
    change with frequency, `codebook.band_values` has them on each subcarrier.
    """

    def optimize(self, link: Link, start: np.ndarray | None) -> Reflection:
        """`start` is None, or states to search on from, as in `Reflection.states`: (elements,). In a tracked frame
        they are those of this pair's last training; in water-filling's further calls, those found so far."""


class TimedOptimizer(Protocol):
    """As the firmware holds one. Ours return the best that they have by the deadline, and always some states."""

    def optimize(self, link: Link, start: np.ndarray | None, deadline: Deadline = NEVER) -> Reflection: ...

"""Several users' links behind one configuration."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from controller.reflection.interface import Link
from controller.reflection.thinning import representatives
from hw_model.geometry import spans
from protocol.fields import MAX_STREAMS

_LEAK_PER_ERROR = 0.05
"""Most of an estimate's error only scales a user's own stream. More gives up streams that would pay."""


class Audience(NamedTuple):
    """What is known of the users, apart from their channels."""

    antennas: tuple[int, ...]
    weights: np.ndarray
    """Of their rates."""
    leaks: np.ndarray
    """The share of a user's mean channel gain with which the others' streams reach it, however they are precoded, as
    the estimate is not exact."""
    most_streams: int = MAX_STREAMS
    """For all together."""
    most_each: int | None = None

    def with_errors(self, errors: Sequence[float]) -> "Audience":
        """With the leaks that follow from the relative squared errors of the users' estimates."""
        return self._replace(leaks=self.leaks + _LEAK_PER_ERROR * np.array(errors))

    def streams_each(self, sending: int) -> int:
        """The precoder has so many columns for each user, of which those that are not sent are zero."""
        return min(self.most_each or max(self.antennas), sending, max(MAX_STREAMS // len(self.antennas), 1))

    def by_user(self, gains: np.ndarray) -> np.ndarray:
        """From (…, all users' antennas, Nt) to (users, subcarriers, Nr, Nt), with zeros for antennas that one lacks."""
        gains = gains.reshape(-1, *gains.shape[-2:])
        padded = np.zeros((len(self.antennas), len(gains), max(self.antennas), gains.shape[-1]), complex)
        for user, own in enumerate(spans(self.antennas)):
            padded[user, :, : self.antennas[user]] = gains[:, own]
        return padded


class Users(NamedTuple):
    """Maximize Σ weight · rate over the configuration, with the users served in turns or at once."""

    links: tuple[Link, ...]
    """From the first UE of each pair."""
    audience: Audience

    def end_to_end(self, coefficients: np.ndarray) -> np.ndarray:
        """G to all users' antennas, for a total power and a noise of 1."""
        each = [(link.snr * link.direct.shape[-1]) ** 0.5 * link.end_to_end(coefficients) for link in self.links]
        return np.concatenate(each, axis=-2)

    def rates_in_turns(self, coefficients: np.ndarray) -> np.ndarray:
        return np.array([link.rate(coefficients) for link in self.links])

    def in_rows(self, power: float = 1) -> Link:
        """In the form that the kernels take: a row for each user and for a few of its subcarriers, with `power` times
        the SNR in the gains, and zeros for antennas that it lacks."""
        links = self.links
        is_wideband = links[0].direct.ndim == 3
        kept = max(map(representatives, links), key=len) if is_wideband else np.zeros(1, int)
        receiving, sending = map(max, zip(*(link.direct.shape[-2:] for link in links), strict=True))
        front = len(links), len(kept)
        elements = links[0].incoming.shape[-2]
        outgoing = np.zeros((*front, elements, receiving), complex)
        incoming = np.zeros((*front, elements, sending), complex)
        direct = np.zeros((*front, receiving, sending), complex)
        for user, link in enumerate(links):
            scales = 1, (link.snr * power) ** 0.5, (link.snr * power) ** 0.5
            for padded, own, scale in zip((outgoing, incoming, direct), link.by_subcarrier(), scales, strict=True):
                _, rows, columns = own.shape
                np.multiply(own[kept] if is_wideband else own, scale, out=padded[user, :, :rows, :columns])
        outgoing, incoming, direct = (part.reshape(-1, *part.shape[2:]) for part in (outgoing, incoming, direct))
        weights = (self.audience.weights / self.audience.weights.mean()).repeat(len(kept))
        return Link.unchecked(incoming=incoming, outgoing=outgoing, direct=direct, snr=1.0, weights=weights)


def links_of(joint: Link, antennas: tuple[int, ...]) -> tuple[Link, ...]:
    """Each user's part of a link whose receiving antennas are those of all users."""
    return tuple(
        Link.unchecked(
            incoming=joint.incoming, outgoing=joint.outgoing[..., own], direct=joint.direct[..., own, :], snr=joint.snr
        )
        for own in spans(antennas)
    )

"""The link under states that the surface holds. The elements drop out first, so that time comes in cheaply."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from hw_model.channel.hop import Hop, LinkHops
from hw_model.compiler.jit import kernel


@dataclass(frozen=True, eq=False)
class Reflected:
    incoming: Hop
    outgoing: Hop
    direct: Hop
    across: np.ndarray
    """From each incoming path over the elements to each outgoing one: (…, outgoing paths, incoming paths)."""

    @classmethod
    def build(cls, hops: LinkHops, responses: np.ndarray) -> Self:
        """`responses` are the elements': (elements,) or (K, elements)."""
        return cls(*hops, across=cls.build_each(hops, responses[None]).across[0])

    @classmethod
    def build_each(cls, hops: LinkHops, responses: np.ndarray) -> Self:
        """For several sets of responses along a first axis, which `at` then keeps."""
        incoming, outgoing, _ = hops
        sets = np.ascontiguousarray(responses.reshape(len(responses), -1, responses.shape[-1]), complex)
        paths = len(outgoing.doppler), len(incoming.doppler)
        across = np.empty((len(sets), incoming.by_path.shape[1], *paths), complex)
        room = np.empty((2, 2 * sets.shape[-1]))
        _sum_over_elements(outgoing.by_path.view(float), incoming.by_path.view(float), sets.view(float), room, across)
        return cls(*hops, across=across.reshape(len(sets), *incoming.arrival.shape[:-2], *paths))

    def at(self, slot: float) -> np.ndarray:
        """G: (…, Nr, Nt)."""
        return self.direct.at(slot) + self.outgoing.leaving(slot).T @ self.across @ self.incoming.leaving(slot)

    def at_each(self, slots: np.ndarray) -> np.ndarray:
        """(slots, …, Nr, Nt)."""
        times = slots.reshape(-1, *[1] * self.across.ndim)
        direct = self.direct.arrival @ self.direct.leaving(times)
        return direct + self.outgoing.leaving(times).mT @ self.across @ self.incoming.leaving(times)

    @cached_property
    def still(self) -> np.ndarray | None:
        """G, if nothing moves."""
        return None if self.incoming.moves or self.outgoing.moves or self.direct.moves else self.at(0)

    def carry(self, sent: np.ndarray, first: int) -> np.ndarray:
        """As `Hop.carry`."""
        if self.still is not None:
            arrived = np.empty_like(sent, complex, shape=(*sent.shape[:-1], self.still.shape[-2]))  # in its order
            return np.matmul(sent, self.still.mT, out=arrived)
        waves = self.incoming.doppler_shifted(sent @ self.incoming.departure.T, first)
        arrived = self.outgoing.doppler_shifted(waves @ self.across.mT, first) @ self.outgoing.departure
        arrived += self.direct.carry(sent, first)
        return arrived


@kernel
def _sum_over_elements(
    outgoing: np.ndarray, incoming: np.ndarray, responses: np.ndarray, room: np.ndarray, across: np.ndarray
) -> None:
    """across[s, k, q, p] = Σₙ outgoing[q, k, n] · responses[s, k, n] · incoming[p, k, n].

    The factors come as real and imaginary parts side by side, which lets the compiler use vector instructions.
    `responses` may have one subcarrier for all.
    """
    sets, subcarriers, outgoing_paths, incoming_paths = across.shape
    for k in range(subcarriers):
        for s in range(sets):
            response = responses[s, k % responses.shape[1]]
            for q in range(outgoing_paths):
                # The two rows whose dot products with any x are the parts of Σ weight · x.
                for n in range(len(response) // 2):
                    real = outgoing[q, k, 2 * n] * response[2 * n] - outgoing[q, k, 2 * n + 1] * response[2 * n + 1]
                    imag = outgoing[q, k, 2 * n] * response[2 * n + 1] + outgoing[q, k, 2 * n + 1] * response[2 * n]
                    room[0, 2 * n] = real
                    room[0, 2 * n + 1] = -imag
                    room[1, 2 * n] = imag
                    room[1, 2 * n + 1] = real
                for p in range(incoming_paths):
                    real = 0.0
                    imag = 0.0
                    for i in range(len(response)):
                        real += room[0, i] * incoming[p, k, i]
                        imag += room[1, i] * incoming[p, k, i]
                    across[s, k, q, p] = complex(real, imag)

"""The same hop with fewer paths. Reflection costs time for each pair of paths, and a CDL has up to 480 rays.

Each ray's exp(j·ω·t) is interpolated in ω between a few Doppler shifts that all rays share, at Chebyshev's nodes. That
is exact at t = 0, where each frame starts, and good to −60 dB until the UE has moved by 1.3 wavelengths.
"""

import numpy as np
from numpy.polynomial import chebyshev

from hw_model.channel.hop import Hop

_SHIFTS = 16


def condensed_paths(paths: int, antennas: int, moves: bool) -> int:
    return min(paths, antennas * (_SHIFTS if moves else 1))


def condensed(hop: Hop) -> Hop:
    paths = len(hop.doppler)
    if condensed_paths(paths, hop.antennas, hop.moves) == paths:
        return Hop(hop.arrival, hop.doppler, hop.departure)
    if not hop.moves:
        return Hop.fixed(hop.at(0))
    greatest = abs(hop.doppler).max()
    nodes = chebyshev.chebpts1(_SHIFTS)
    at_nodes = chebyshev.chebvander(nodes, _SHIFTS - 1)
    weights = chebyshev.chebvander(hop.doppler / greatest, _SHIFTS - 1) @ np.linalg.inv(at_nodes)
    shares = weights[:, :, None] * hop.departure[:, None, :]
    return Hop.of_terms(hop.arrival @ shares.reshape(paths, -1), greatest * nodes)

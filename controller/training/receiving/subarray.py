"""How many of a large array's antennas send the probes.

A probe takes a slot for each antenna that sends. A few show a UE's power and clocks as well as all would, and only the
direct link needs them all. So all send only where that link is strong enough to pay for the slots.
"""

import math

import numpy as np

from protocol.actions import Frame
from protocol.fields import MAX_BLOCK_SAMPLES, SUBARRAY


def probe_antennas(frame: Frame, wants_all: bool) -> int | None:
    """None stands for all."""
    antennas = max(frame.antennas)
    if not frame.arrays:
        return None
    fitting = MAX_BLOCK_SAMPLES // (frame.subcarriers * antennas)
    count = min(antennas if wants_all else SUBARRAY, fitting)
    return count if count < antennas else None


def pays_to_probe_all(frame: Frame, direct: np.ndarray, reflected: np.ndarray, snr: float, other_slots: int) -> bool:
    """`direct` is that link as far as it was probed, and `reflected` the one over the surface, both (…, Nr, Nt)."""
    antennas = frame.antennas[frame.sender]
    total_snr = snr * antennas
    entry_snr = total_snr * float(np.mean(abs(direct[..., : frame.probing(frame.sender)]) ** 2))
    unseen = entry_snr * direct.shape[-2] * max(antennas - SUBARRAY, 0)
    known = total_snr * float(np.mean(abs(reflected) ** 2)) * math.prod(direct.shape[-2:])
    # Once known, it can be added to the strongest stream in phase, and carry streams of its own.
    streams = min(direct.shape[-2:])
    gained = math.log1p((known**0.5 + unseen**0.5) ** 2) - math.log1p(known)
    gained += (streams - 1) * math.log1p(unseen / streams)
    extra_slots = 2 * (max(frame.antennas) - SUBARRAY)
    return gained * other_slots > math.log1p(known) * extra_slots

"""Who a UE is, what it offers, and so which of a controller's orders it can follow."""

import math
from dataclasses import dataclass

from protocol import feedback
from protocol import messages as msg
from protocol.fields import MAX_DEVIATION_BYTES, MAX_FITTED_ELEMENTS, MAX_FITTED_PATTERNS

_LAST_SLOT = 2**62
"""Leaves room to count on from any first slot."""


@dataclass(frozen=True)
class Identity:
    ue: int
    peer: int
    role: msg.Role
    antennas: int
    nonce: int
    syncs: bool = True
    max_subcarriers: int | None = None
    holds: bool = True
    scans: bool = True
    codes: bool = False
    station: bool = False
    """Whether the UE has a session like this one for each of several peers."""
    fits: bool = False
    arrays: bool = True
    multiplexes: bool = True
    renews: bool = False
    """Whether it lets the end of a frame stand for its next request. It must then be ready for that frame at once."""

    def sends_in(self, opening: msg.Opening | None) -> bool:
        """Before a frame opens, a UE with FEC must be ready to receive."""
        if self.codes and (opening is None or opening.sends is not None):
            return bool(opening and opening.sends)
        return self.role == "send"

    def hello(self) -> msg.Hello:
        return msg.Hello(
            ue=self.ue,
            nonce=self.nonce,
            antennas=self.antennas,
            syncs=self.syncs or None,
            max_subcarriers=self.max_subcarriers,
            holds=self.holds or None,
            scans=self.scans or None,
            codes=self.codes or None,
            fits=self.fits or None,
            arrays=self.arrays or None,
            multiplexes=self.multiplexes or None,
            serves=self.peer if self.station else None,
        )

    def can_follow(self, message: msg.Message, opening: msg.Opening | None) -> bool:
        """`opening` has started the frame under way."""
        if isinstance(message, msg.Opening):
            opening = message
        subcarriers = (opening and opening.subcarriers) or 1
        if subcarriers > (self.max_subcarriers or 1):
            return False
        sends = self.sends_in(opening)
        width = subcarriers * self.antennas
        if isinstance(message, msg.SampleBlock):
            return not sends and len(message.samples) % (msg.SAMPLE_BYTES * width) == 0
        if isinstance(message, msg.Skip):
            return self.multiplexes
        if not isinstance(message, msg.Opening | msg.Grant | msg.Ready):
            return True
        if message.slot >= _LAST_SLOT or message.slots * width > msg.MAX_PHASE_SAMPLES:
            return False
        if isinstance(message, msg.Sound):
            return self._can_probe(message, subcarriers)
        if isinstance(message, msg.Scan):
            return self._can_scan(message, subcarriers)
        if isinstance(message, msg.Grant):
            return message.first_row + self.antennas <= message.rows
        if isinstance(message, msg.Resume) and not self.holds:
            return False
        if (message.code_rate and not self.codes) or (message.all_streams and not self.multiplexes):
            return False
        return not sends or len(message.precoder) == msg.SAMPLE_BYTES * self.antennas * len(message.modulation)

    def _can_probe(self, sound: msg.Sound, subcarriers: int) -> bool:
        if (sound.probe_antennas and not self.arrays) or (sound.users and not self.multiplexes):
            return False
        sends = self.sends_in(sound)
        room = msg.MAX_BLOCK_SAMPLES // (subcarriers * max(self.antennas, sound.peer_antennas))
        return all(
            min(antennas, sound.probe_antennas or antennas) <= len(sound.probe_slots(of_sender)) <= room
            for antennas, of_sender in ((self.antennas, sends), (sound.peer_antennas, not sends))
        )

    def _can_scan(self, scan: msg.Scan, subcarriers: int) -> bool:
        sending_antennas = self.antennas if self.sends_in(scan) else scan.peer_antennas
        gains = subcarriers * self.antennas * scan.peer_antennas
        return (
            self.scans
            and (not scan.places or self.sends_in(scan) or self._can_fit(scan))
            and sending_antennas <= scan.pattern_slots
            and scan.slots <= msg.MAX_PHASE_SLOTS
            and gains <= msg.MAX_BLOCK_SAMPLES
            and feedback.Expected(scan.patterns, bits=scan.bits, gains=gains).deviation_bytes <= MAX_DEVIATION_BYTES
        )

    def _can_fit(self, scan: msg.Scan) -> bool:
        if not self.fits or scan.ris_shape is None or scan.seed is None or (scan.subcarriers or 1) > 1:
            return False
        return 1 < scan.patterns <= MAX_FITTED_PATTERNS and math.prod(scan.ris_shape) <= MAX_FITTED_ELEMENTS

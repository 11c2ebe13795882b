"""Users' packets in a simulated world: a stand-in for the modem, and the check that none is altered, repeated or
reordered. The link layer between the two is the real one."""

import random
import struct
from collections.abc import Callable

import numpy as np

from protocol import messages as msg
from protocol.fields import Burst
from risemu.simulation.monitor import StampingRadio, Violation
from ue_emulator.link.layer import Decoded, LinkLayer
from ue_emulator.link.manifest import Manifest
from ue_emulator.link.queue import PacketQueue

_LABEL = struct.Struct(">HI")
"""The life of the sender, and the packet's number in it."""
_LONGEST_PACKET = 100
_TRIES = 3


class Ledger:
    """Every packet of one world, and the blocks on its air."""

    def __init__(self) -> None:
        self.blocks: dict[tuple[int, int], bytes] = {}
        """By the sender's stream and the block's number."""
        self.ends: list[End] = []
        """A place in this list is the number of a life."""

    @property
    def arrived(self) -> int:
        return sum(end.link.received for end in self.ends)


class End:
    """One life of a UE's link to one peer."""

    def __init__(
        self, ledger: Ledger, ue: int, peer: int, radio: StampingRadio, rng: random.Random, fails: Callable[[], bool]
    ) -> None:
        self.ue = ue
        self.peer = peer
        self._ledger = ledger
        self._radio = radio
        self._rng = rng
        self._fails = fails
        self._life = len(ledger.ends)
        ledger.ends.append(self)
        self._queue = PacketQueue()
        self._sent: list[bytes] = []
        self._last_heard = (-1, -1)
        self._heard_by: dict[int, int] = {}
        """How many of this end's packets each life of the peer has got."""
        self.link = LinkLayer(self, self._queue, self._check, stream=self._life << 32, tries=_TRIES)

    def offer(self, now: float) -> None:
        packet = _LABEL.pack(self._life, len(self._sent)) + self._rng.randbytes(self._rng.randrange(_LONGEST_PACKET))
        self._sent.append(packet)
        self._queue.put(packet, now)

    def check_accounts(self) -> None:
        """Once all is sent. A peer that was killed has taken packets with it, so then nothing is known."""
        lives = [end._life for end in self._ledger.ends if (end.ue, end.peer) == (self.peer, self.ue)]
        arrived = self._heard_by.get(lives[0], 0)
        if len(lives) == 1 and arrived + self.link.dropped != len(self._sent):
            raise Violation(
                f"of UE {self.ue}'s {len(self._sent)} packets, {arrived} arrived and {self.link.dropped} were dropped"
            )

    def _check(self, packet: bytes) -> int:
        life, number = _LABEL.unpack_from(packet.ljust(_LABEL.size))
        sender = self._ledger.ends[life] if life < len(self._ledger.ends) else None
        if sender is None or sender._sent[number : number + 1] != [packet]:
            raise Violation(f"UE {self.ue} got a packet that was altered")
        if (sender.ue, sender.peer) != (self.peer, self.ue):
            raise Violation(f"UE {self.ue} got a packet that UE {sender.ue} had sent to UE {sender.peer}")
        if (life, number) <= self._last_heard:
            raise Violation(f"UE {self.ue} got packet {number} twice, or out of order")
        self._last_heard = life, number
        sender._heard_by[self._life] = sender._heard_by.get(self._life, 0) + 1
        return len(packet)

    # In the place of the coded modem.

    def encode(self, ready: msg.Ready, subcarriers: int, manifest: Manifest, payloads: list[bytes]) -> Burst:
        for entry, payload in zip(manifest.entries, payloads, strict=True):
            if self._ledger.blocks.setdefault((manifest.stream, entry.number), payload) != payload:
                raise Violation(f"UE {self.ue} sent other bytes when it repeated block {entry.number}")
        return self._radio.data(ready)

    def decode(
        self, ready: msg.Ready, subcarriers: int, heard: np.ndarray, manifest: Manifest, wanted: list[bool]
    ) -> Decoded:
        bits, errors, evm, doppler = self._radio.demodulate(ready, heard)
        results: list[bytes | int] = []
        for entry, is_wanted in zip(manifest.entries, wanted, strict=True):
            if is_wanted and self._fails():
                results.append(self._rng.randint(1, 8 * entry.size))
            else:
                results.append(self._ledger.blocks[manifest.stream, entry.number] if is_wanted else 0)
        figures = {"bits": bits, "bit_errors": errors, "evm": evm, "doppler": doppler, "sinr_db": (0.0,)}
        return Decoded(results, figures)

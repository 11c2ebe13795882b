"""From decoded blocks to packets: whole, once and in order."""

from ue_emulator.link.fragments import Reassembler
from ue_emulator.link.manifest import Manifest


class Receiver:
    def __init__(self) -> None:
        self._stream: int | None = None
        self._next = 0
        self._early: dict[int, bytes] = {}
        """Blocks that wait for an earlier one. The manifest's limits bound them."""
        self._reassembler = Reassembler()

    def open(self, manifest: Manifest) -> list[bytes]:
        """Before a frame's blocks. Returns the packets that have waited behind a block that was given up."""
        if manifest.stream != self._stream:
            self._stream = manifest.stream
            self._next = manifest.window_base
            self._early = {}
            self._reassembler.skip()
        packets = []
        while self._next < manifest.window_base:
            self._reassembler.skip()
            self._next = min([manifest.window_base, *self._early])
            packets += self._release()
        return packets

    def has(self, number: int) -> bool:
        return number < self._next or number in self._early

    def take(self, number: int, block: bytes) -> list[bytes]:
        """Returns the packets that are now due."""
        self._early[number] = block
        return self._release()

    def _release(self) -> list[bytes]:
        packets = []
        while self._next in self._early:
            packets += self._reassembler.take(self._early.pop(self._next))
            self._next += 1
        return packets

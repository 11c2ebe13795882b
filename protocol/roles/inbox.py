"""The blocks that a receiver has heard. They travel by another socket than the message that announces them, and
can overtake it."""

import numpy as np

from protocol import messages as msg


class Inbox:
    """Holds one frame's blocks, and no more than a phase can have."""

    def __init__(self) -> None:
        self._frame: int | None = None
        self._blocks: dict[tuple[str, int], bytes] = {}
        self._bytes = 0
        self.manifest = b""

    def switch_to(self, frame: int) -> None:
        if frame != self._frame:
            self._frame = frame
            self._blocks = {}
            self._bytes = 0
            self.manifest = b""

    def add(self, block: msg.SampleBlock) -> None:
        """Until the frame is known, the newest one is taken for it."""
        if self._frame is not None and block.frame < self._frame:
            return
        self.switch_to(block.frame)
        if isinstance(block, msg.Data) and block.manifest:
            self.manifest = block.manifest
        place = block.type, block.slot
        if len(self._blocks) < msg.MAX_PHASE_SLOTS and self._bytes < msg.SAMPLE_BYTES * msg.MAX_PHASE_SAMPLES:
            self._bytes += len(block.samples) - len(self._blocks.get(place, b""))
            self._blocks[place] = block.samples

    def burst(self, kind: type[msg.SampleBlock], slots: range, width: int) -> np.ndarray | None:
        """The samples (slots, width), once all of them are here."""
        parts = []
        slot = slots.start
        while part := self._blocks.get((kind.type, slot)):
            count, rest = divmod(len(part), msg.SAMPLE_BYTES * width)
            if rest:
                return None
            parts.append(part)
            slot += count
        return msg.unpack_samples(b"".join(parts), width) if slot == slots.stop else None

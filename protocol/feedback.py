"""The gains in `feedback`: complex values as packed codes of a few bits, and the size that a scan asks for."""

import math
from typing import NamedTuple

import numpy as np

from protocol.errors import PeerError
from protocol.messages import Feedback

MEAN_BITS = 8
_INDEX_BITS = 16
_ERROR_BITS = 8


class Expected(NamedTuple):
    """The feedback that one scan asks for."""

    patterns: int
    bits: int | None
    gains: int
    """Under one pattern: subcarriers × the receiver's antennas × the sender's."""
    path_bytes: int = 0
    """If it asks for paths."""

    @property
    def mean_bytes(self) -> int:
        return _packed_bytes(self.gains, MEAN_BITS)

    @property
    def deviation_bytes(self) -> int:
        return _packed_bytes(self.patterns * self.gains, self.bits or 0)

    @property
    def size_bits(self) -> int:
        """Beyond what every control message has."""
        if self.path_bytes:
            return 8 * (self.mean_bytes + self.path_bytes) + _ERROR_BITS
        return 8 * (self.mean_bytes + self.deviation_bytes) + (0 if self.bits else _INDEX_BITS)

    def check(self, feedback: Feedback) -> None:
        """Raises PeerError."""
        if len(feedback.mean) != self.mean_bytes:
            raise PeerError("malformed", f"feedback.mean must hold {self.mean_bytes} bytes")
        if self.path_bytes:
            if None in (feedback.step, feedback.error) or len(feedback.paths or b"") != self.path_bytes:
                raise PeerError("malformed", f"feedback needs a step, an error, and paths of {self.path_bytes} bytes")
        elif self.bits is None:
            if feedback.best is None or feedback.best >= self.patterns:
                raise PeerError("malformed", f"feedback.best must name one of the {self.patterns} patterns, from 0")
        elif feedback.step is None or len(feedback.deviations or b"") != self.deviation_bytes:
            raise PeerError("malformed", f"feedback needs a step, and deviations of {self.deviation_bytes} bytes")


def _packed_bytes(values: int, bits: int) -> int:
    return math.ceil(2 * values * bits / 8)


def encode(values: np.ndarray, bits: int, step: float) -> bytes:
    """Code k stands for (k − (2^bits − 1) / 2) · step. Real parts come first, and so do the highest bits."""
    parts = np.ascontiguousarray(values, complex).view(float).ravel()
    levels = np.floor(parts / (step or 1)) + 2 ** (bits - 1)
    codes = levels.clip(0, 2**bits - 1).astype(np.uint8)
    return np.packbits(np.unpackbits(codes[:, None], axis=1)[:, 8 - bits :]).tobytes()


def decode(packed: bytes, bits: int, step: float, shape: tuple[int, ...]) -> np.ndarray:
    count = 2 * math.prod(shape)
    digits = np.unpackbits(np.frombuffer(packed, np.uint8), count=count * bits).reshape(count, bits)
    codes = digits @ 2.0 ** np.arange(bits - 1, -1, -1)
    return ((codes - (2**bits - 1) / 2) * step).view(complex).reshape(shape)

"""What the firmware remembers about each pair, in bounded memory."""

from collections.abc import Hashable
from typing import TypeVar

from protocol.messages import MAX_PAIRS

Kept = TypeVar("Kept")


class PerLink(dict[Hashable, Kept]):
    def remember(self, pair: Hashable, value: Kept) -> None:
        """The pair that was served longest ago makes room."""
        self.pop(pair, None)
        self[pair] = value
        if len(self) > MAX_PAIRS:
            del self[next(iter(self))]

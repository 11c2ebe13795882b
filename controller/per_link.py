"""What the firmware remembers about each link, in bounded memory."""

from collections.abc import Callable, Hashable
from typing import TypeVar

from protocol.messages import MAX_PAIRS

Kept = TypeVar("Kept")


class PerLink(dict[Hashable, Kept]):
    def remember(self, link: Hashable, value: Kept) -> Kept:
        """The link that was served longest ago makes room."""
        self.pop(link, None)
        self[link] = value
        if len(self) > MAX_PAIRS:
            del self[next(iter(self))]
        return value

    def recall(self, link: Hashable, new: Callable[[], Kept]) -> Kept:
        return self.remember(link, self[link] if link in self else new())

"""What may listen in on a controller, and the tap that feeds it."""

from collections.abc import Callable
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Self

from protocol.scheduling.sessions import Sessions
from protocol.tap import Listener, Tap
from protocol.timing import MessageLog
from risemu.address import Address
from risemu.formats.notes import note
from risemu.live.feed import Feed, live_page
from risemu.pcap.capture import CaptureWriter
from risemu.results.frame_detail import FrameDetail
from risemu.results.frame_row import FrameRow
from risemu.scenario.model import Scenario


class Observers(ExitStack):
    """With none of the log, the capture and the page there is no `tap`, and so no cost."""

    def __init__(
        self,
        scenario: Scenario,
        log: MessageLog | None = None,
        pcap: Path | None = None,
        watch: Address | None = None,
        tell: Callable[[str], None] = note,
    ) -> None:
        super().__init__()
        self._scenario = scenario
        self._log = log
        self._capture = CaptureWriter(pcap, tell) if pcap else None
        self._watch = watch
        self._tell = tell
        self._feed: Feed | None = None
        self.tap: Tap | None = None

    def __enter__(self) -> Self:
        listeners: list[Listener] = [self._log.note] if self._log else []
        if self._watch:
            self._feed = self.enter_context(live_page(self._watch, self._scenario, self._tell))
            listeners.append(self._feed.status.add_message)
        if self._capture:
            listeners.append(self.enter_context(closing(self._capture)))
        if listeners:
            self.tap = Tap("controller", listeners, after_flush=self._feed.update if self._feed else None)
            self.callback(self.tap.flush)
        return self

    def begin(self, sessions: Sessions) -> None:
        if self._capture:
            self._capture.begin()
        if self._feed:
            self._feed.sessions = sessions

    def add_frame(self, row: FrameRow, detail: FrameDetail | None) -> None:
        """Before the frame is reported, so that a capture holds every frame that the results do."""
        if self._feed:
            self._feed.status.add_frame(row, detail)
        if self.tap:
            self.tap.flush()

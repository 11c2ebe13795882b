"""The frames that the samples have reached: their tally, and the folder of results."""

import os
from collections.abc import Iterator
from typing import Any

from hw_model.stream.schedule import FramePlan
from risemu.bridging.agents import Served
from risemu.bridging.summary import AGENTS, BridgeSummary
from risemu.results.folder import Results
from risemu.results.summary import Tally
from risemu.results.trace import CONTROLLER, Trace
from risemu.scenario.model import Scenario


class Records:
    def __init__(self, frames: Iterator[Served], results: Results | None) -> None:
        self._frames = frames
        self._results = results
        self._first: Served | None = None
        self.tally = Tally()
        self._trace = Trace()
        self._pictured: dict[str, Any] = {}

    def begin(self) -> None:
        """Waits for the first frame, so that a firmware that cannot start leaves no results."""
        self._first = next(self._frames)
        if self._results:
            self._results.begin()

    def next_frame(self) -> FramePlan:
        plan, row, traced = self._first or next(self._frames)
        self._first = None
        self.tally.add(row)
        if self._results:
            self._results.add(row)
            self._trace.add_row(row)
            for end, passages in traced.pop("passages").items():
                self._trace.passages.setdefault(end, []).extend(passages)
            self._trace.spans |= traced.pop("spans", {})
            self._pictured |= traced
        return plan

    def save(self, scenario: Scenario, summary: BridgeSummary) -> None:
        if not self._results:
            return
        self._results.finish(summary)
        if summary.frames_completed:
            from risemu.report.page import render_report  # Matplotlib is slow to import

            event = {"passages": self._trace.passages[CONTROLLER], **self._pictured}
            self._trace.add_process(CONTROLLER, os.getpid(), event)
            preface = [" ".join(summary.describe()), f"{AGENTS} The figures below are theirs, and not the radios'."]
            self._results.write("report.html", render_report(scenario, summary, self._trace, preface))

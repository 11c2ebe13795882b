"""Our controller in a process of its own, for a program that brings the UEs."""

from typing import Any

from protocol.messages import Channel
from risemu.children.signals import ask_to_stop
from risemu.children.supervisor import Children
from risemu.errors import InputError, RunError
from risemu.results.frame_row import FrameRow
from risemu.scenario.model import Scenario


class Surface:
    """A controller on free loopback ports. It lives as long as `children` does."""

    control: str
    air: str

    def __init__(self, children: Children, scenario: Scenario | None) -> None:
        self.scenario = Scenario.checked("scenario", scenario or Scenario()).anchored()
        self.ready = False
        self.ended = False
        self._children = children
        self._rows: list[FrameRow] = []
        self._stopping = False
        self._error: InputError | RunError | None = None
        self._child = children.start("controller", "controller")
        job = {"scenario": self.scenario.model_dump(mode="json"), "trace": False}
        self._child.assign(**job, frames=None, out=None, captures=None)
        self.pid = self._child.process.pid

    @property
    def rows(self) -> list[FrameRow]:
        """The frames scored so far. A row comes just after its frame; all are here once the controller has ended."""
        self._hear(0)
        return list(self._rows)

    def check(self, wait_s: float = 0) -> None:
        """Take the controller's news, waiting that long for some. Raises InputError or RunError if it has failed."""
        self._hear(wait_s)
        if self._error:
            raise self._error

    def ask_to_stop(self) -> None:
        self._hear(0)
        self._stopping = True
        ask_to_stop(self._child.process)

    def _hear(self, wait_s: float) -> None:
        for _, event in self._children.events(wait_s):
            self._handle(event)

    def _handle(self, event: dict[str, Any]) -> None:
        match event["event"]:
            case "ready":
                self.control = event["urls"][Channel.CONTROL]
                self.air = event["urls"][Channel.AIR]
                self.ready = True
            case "frame":
                self._rows.append(FrameRow(**event["row"]))
            case "error":
                self._error = (InputError if event["bad_input"] else RunError)(event["message"])
            case "exit":
                self.ended = True
                if event["status"] or not self._stopping:
                    self._error = self._error or RunError(f"the controller {event['message']}")

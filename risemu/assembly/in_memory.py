"""A controller and its UEs within one process, on the in-memory link and in virtual time."""

from collections.abc import Callable

from controller.runtime.frame_loop import FrameLoop
from protocol.messages import Channel
from protocol.transport.memory_link import MemoryLink, Tap
from risemu.assembly.ue import make_faults, make_terminals
from risemu.errors import RunError
from risemu.results.frame_detail import FrameDetail
from risemu.results.frame_row import FrameRow
from risemu.scenario.model import Scenario

OnFrame = Callable[[FrameRow, FrameDetail | None], None]
Scored = tuple[FrameRow, FrameDetail | None]


class InMemory:
    def __init__(
        self, scenario: Scenario, new_loop: Callable[[OnFrame], FrameLoop], first: int, tap: Tap | None = None
    ) -> None:
        """Each pair starts at its frame number `first`."""
        self._ended: list[Scored] = []
        self._cause = ""
        self.loop = new_loop(lambda *scored: self._ended.append(scored))
        self.loop.completed.update(dict.fromkeys(scenario.ue.links, first))
        self.terminals = [terminal for ue in scenario.ue.ids for terminal in make_terminals(scenario, ue)]
        self._ues = [terminal.role for terminal in self.terminals]
        faults = {ue: make_faults(scenario, ue, 0) for ue in scenario.ue.ids}

        def delays(ue: int, channel: Channel, now: float) -> list[float]:
            return fault.delays(now) if channel is Channel.CONTROL and (fault := faults[ue]) else [0]

        self._link = MemoryLink(delays, tap)
        self._link.hub = self.loop
        self.loop.send = self._link.send
        for ue in self._ues:
            self._link.join(ue)

    def next_ending(self) -> Scored:
        """Raises RunError once the UEs have given up."""
        while not self._ended:
            self._step()
        self._cause = self._ended[0][0].cause
        return self._ended.pop(0)

    def run_to_next_frame(self) -> None:
        """Until a pair has been given the surface, but the firmware has not yet decided what to do with it."""
        self.loop.stops_before_frames = True
        while not self.loop.waiting_frame:
            self._step()

    def run_one_frame(self) -> Scored:
        """A joint frame takes a call for each of its users' rows."""
        if not self._ended:
            self.loop.begin_waiting_frame()
        scored = self.next_ending()
        self.run_to_next_frame()
        return scored

    @property
    def waiting_row(self) -> FrameRow | None:
        """The next of a joint frame that has ended."""
        return self._ended[0][0] if self._ended else None

    def _step(self) -> None:
        if not self._link.step():
            failure = "; ".join(dict.fromkeys(ue.failure for ue in self._ues if ue.failure))
            raise RunError(f"a frame could not be computed: {self._cause}" if self._cause else failure)

"""Running a scenario as one controller process and a process per UE."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, get_args

from hw_model.compiler import compile_progress
from risemu.address import Address
from risemu.assembly.length import length_of
from risemu.children.signals import interruption
from risemu.children.supervisor import Child, Children
from risemu.errors import InputError, RunError, import_extra
from risemu.formats.notes import note
from risemu.pcap.capture import check_destination
from risemu.processes.payload import Payload, carrying
from risemu.processes.ports import PortChoice
from risemu.results.folder import Results, refuse_among_results
from risemu.results.frame_row import FrameRow
from risemu.results.summary import Summary, Tally
from risemu.results.trace import Trace
from risemu.scenario.model import Scenario

CaptureFormat = Literal["npz", "mat", "sigmf"]
_SIGNAL_CHECK_S = 0.1
_MOST_UE_PROCESSES = 8
"""Further UEs share them. Each process costs half a second to start, and few UEs work at a time."""


class Incomplete(RunError):
    """A run that ended early. `summary` covers the frames that it finished."""

    def __init__(self, message: str, summary: Summary) -> None:
        super().__init__(message)
        self.summary = summary


@dataclass
class Launch:
    """One run, from the start of its processes to their end."""

    scenario: Scenario
    frames: int | None
    tally: Tally
    results: Results | None
    trace: Trace | None
    on_frame: Callable[[FrameRow], None] | None
    captures: CaptureFormat | None = None
    pcap: Path | None = None
    watch: Address | None = None
    payload: Payload = field(default_factory=Payload)
    seconds: float | None = None
    error: InputError | RunError | None = None
    pids: list[int] = field(default_factory=list)
    _cause: str = ""
    _ending: bool = False

    def execute(self) -> None:
        """A failure is left in `error`, so that the caller can first save what there is."""
        with interruption() as interrupted, Children() as children:
            self._job = {"scenario": self.scenario.model_dump(mode="json"), "trace": self.trace is not None}
            self._controller = children.start("controller", "controller")
            out = self.results and str(self.results.folder.absolute())
            pcap = self.pcap and str(self.pcap.absolute())
            self._controller.assign(
                **self._job,
                frames=self.frames,
                seconds=self.seconds,
                out=out,
                captures=self.captures,
                pcap=pcap,
                watch=self.watch,
            )
            ids = self.scenario.ue.ids
            count = min(len(ids), _MOST_UE_PROCESSES)
            self._ues = [self._start_ues(children, ids[first::count]) for first in range(count)]
            self.pids = [child.process.pid for child in children.all]
            while not self._ending and not interrupted():
                for child, event in children.events(_SIGNAL_CHECK_S):
                    self._handle(child, event)
            if not self.payload.ends_on_signal:
                self._fail("interrupted")
            self._ending = True
            for child, event in children.stop():
                self._handle(child, event)
        self.tally.packets.add_untold(self.payload.untold())
        self.error = self.error or self.payload.shortfall()

    def _start_ues(self, children: Children, ues: range) -> Child:
        child = children.start(f"UE{'s' * (len(ues) > 1)} {', '.join(map(str, ues))}", "ue")
        child.assign(**self._job, ues=list(ues), ports=self.payload.choices.get(ues[0], PortChoice()))
        return child

    def conclude(self, summary: Summary) -> None:
        """Save the results, then raise the failure if there was one."""
        summary.pids = self.pids
        if self.results:
            self.results.finish(summary)
            if self.trace and self.tally.completed:
                from risemu.report.page import render_report  # Matplotlib is slow to import

                self.results.write("report.html", render_report(self.scenario, summary, self.trace))
        if isinstance(self.error, InputError):
            raise self.error
        if self.error:
            raise Incomplete(str(self.error), summary)

    def _handle(self, child: Child, event: dict[str, Any]) -> None:
        match event["event"]:
            case "ready" if not self._ending:
                if self.results:
                    self.results.begin()
                for process in self._ues:
                    process.assign(urls=event["urls"])
            case "sent":
                self._ending = True
            case "received":
                self.payload.intact = event["intact"]
            case "opening":
                self.payload.accounts_due += 1
            case "account":
                self.payload.accounts.append(Counter(event["counts"]))
            case "compiling":
                compile_progress.report(event["share"])
            case "note":
                note(event["text"])
            case "frame":
                self._add(FrameRow(**event["row"]))
            case "trace" if self.trace:
                self.trace.add_process(child.name, child.process.pid, event)
            case "error" if event["bad_input"] and not self._ending:
                self.error = InputError(event["message"])
                self._ending = True
            case "error":
                self._fail(f"{child.name}: {event['message']}" + (f" ({self._cause})" if self._cause else ""))
            case "exit" if event["status"]:
                self._fail(f"{child.name} {event['message']}")
            case "exit" if child is self._controller:
                self._ending = True

    def _add(self, row: FrameRow) -> None:
        self._cause = row.cause
        self.tally.add(row)
        self.payload.add(row)
        for sink in (self.results and self.results.add, self.trace and self.trace.add_row, self.on_frame):
            if sink:
                sink(row)
        if not self._ending and (obstacle := self.payload.obstacle(row, self.scenario)):
            self._fail(f"the file cannot be carried: {obstacle}")

    def _fail(self, message: str) -> None:
        if not self._ending:
            self.error = RunError(message)
            self._ending = True


def run(
    scenario: Scenario | None = None,
    frames: int | None = None,
    *,
    out: str | Path | None = None,
    captures: CaptureFormat | None = None,
    overwrite: bool = False,
    on_frame: Callable[[FrameRow], None] | None = None,
    pcap: str | Path | None = None,
    watch: int | str | None = None,
    send: str | Path | None = None,
    receive: str | Path | None = None,
    udp: str | None = None,
    seconds: float | None = None,
) -> Summary:
    """Complete `frames` frames (100) for each pair, and keep the results in the folder `out`.

    `seconds` of air time end the run too. Given neither, it covers a channel file that has a time axis.
    `pcap` is a file for the controller's messages, and `watch` the port, or "HOST:PORT", of the live page.
    The file `send` crosses the link into `receive`, and the run ends when it has. With `udp`, "LISTEN:TARGET",
    datagrams do, until a signal. Both turn FEC on, and have no limit unless one is given.
    Raises InputError, or Incomplete if a process fails or a signal comes. No process is left behind.
    """
    carries = any(given is not None for given in (send, receive, udp))
    if captures and captures not in get_args(CaptureFormat):
        raise InputError(f"captures must be one of {', '.join(get_args(CaptureFormat))}, not {captures!r}")
    if captures and out is None:
        raise InputError("captures need a folder to be kept in: give --out")
    if captures == "sigmf":
        import_extra("sigmf", "sigmf")
    scenario = Scenario.checked("scenario", scenario or Scenario()).anchored()
    if captures and scenario.ue.at_once:
        raise InputError('a capture holds the training of one pair, so it cannot go with ue.multiplexing = "space"')
    scenario = scenario.with_code() if carries else scenario
    if not carries or (frames, seconds) != (None, None):
        frames, seconds = length_of(scenario, frames, seconds)
    address = None if watch is None else Address.parse(watch)
    pcap = None if pcap is None else Path(pcap)
    for option, path in {"--send": send, "--receive": receive, "--pcap": pcap}.items():
        if out is not None and path is not None:
            refuse_among_results(Path(out), Path(path), option)
    if pcap:
        others = (Path(path) for path in (out, send, receive) if path)
        check_destination(pcap, overwrite, spared=[*scenario.files(), *others])
    with carrying(scenario, send, receive, udp, overwrite) as payload:
        results = None if out is None else Results(Path(out), scenario, overwrite)
        trace = Trace() if results else None
        launch = Launch(scenario, frames, Tally(), results, trace, on_frame, captures, pcap, address, payload, seconds)
        launch.execute()
        summary = launch.tally.summary(scenario)
        launch.conclude(summary)
    return summary

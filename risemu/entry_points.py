"""What each kind of child process runs. Each reads its jobs as lines of JSON, and reports events as lines of JSON."""

import json
import os
import queue
import sys
import threading
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from hw_model.compiler import compile_progress
from risemu.errors import InputError, RunError

TRACED_MESSAGES = 4000
"""Only the start of a run is traced, so that memory and `trace.json` do not grow with its length."""
Emit = Callable[..., None]


Job = Callable[[], dict[str, Any]]
"""Waits for the next job. A child calls it after its imports, which so overlap the controller's start."""


def _listen() -> Job:
    jobs: queue.SimpleQueue[dict[str, Any]] = queue.SimpleQueue()

    def read_until_launcher_dies() -> None:
        # Not sys.stdin, whose lock this thread would hold against the interpreter's shutdown.
        for line in os.fdopen(os.dup(0), "rb"):
            jobs.put(json.loads(line))
        os._exit(1)

    threading.Thread(target=read_until_launcher_dies, daemon=True).start()
    return jobs.get


def _controller(next_job: Job, emit: Emit) -> None:
    from protocol.messages import Channel
    from protocol.timing import MessageLog
    from risemu.address import Address
    from risemu.processes.controller import serve_controller
    from risemu.processes.observers import Observers
    from risemu.results.frame_detail import FrameDetail
    from risemu.results.frame_row import FrameRow
    from risemu.results.recording import Recorder
    from risemu.results.trace import TRACED_FRAMES, snapshot
    from risemu.scenario.model import Scenario

    job = next_job()
    log = MessageLog(TRACED_MESSAGES)
    scenario = Scenario.model_validate(job["scenario"])
    urls = dict.fromkeys(Channel, "tcp://127.0.0.1:*")
    recorder = Recorder(Path(job["out"]), job["captures"], scenario.radio.slot_rate_hz) if job["captures"] else None
    spans: dict[int, Any] = {}
    latest: list[FrameDetail] = []

    def on_frame(row: FrameRow, detail: FrameDetail | None) -> None:
        if detail and recorder:
            recorder.keep(row, detail)
        if detail and job["trace"]:
            latest[:] = [detail] if row.ue2 == 2 else latest
            if len(spans) < TRACED_FRAMES:
                spans[row.frame] = detail.spans
        emit("frame", row=vars(row))

    observers = Observers(
        scenario,
        log=log if job["trace"] else None,
        pcap=Path(job["pcap"]) if job.get("pcap") else None,
        watch=Address(*job["watch"]) if job.get("watch") else None,
        tell=lambda text: emit("note", text=text),
    )
    try:
        with compile_progress.listening(lambda share: emit("compiling", share=share)):
            serve_controller(
                scenario,
                urls,
                lambda urls: emit("ready", urls=urls),
                on_frame,
                job["frames"],
                observers=observers,
                seconds=job.get("seconds"),
            )
    finally:
        if latest:
            emit("trace", passages=log.passages(), spans=spans, snapshot=snapshot(latest[0]))


def _ue(next_job: Job, emit: Emit) -> None:
    from protocol.messages import Channel
    from protocol.timing import MessageLog
    from risemu.assembly.ue import Terminal, make_terminals
    from risemu.children.signals import raising_on_signal
    from risemu.processes.ports import PortChoice, open_ports
    from risemu.processes.ue import serve_ues
    from risemu.results.trace import pack_array
    from risemu.scenario.model import Scenario
    from ue_emulator.ports.file import FileReceiver
    from ue_emulator.ports.port import Port

    job = next_job()
    scenario = Scenario.model_validate(job["scenario"])
    log = MessageLog(TRACED_MESSAGES)
    choice = PortChoice(*job["ports"])
    first, *others = job["ues"]
    peers = scenario.ue.peers_of(first)
    ports: dict[int, Port] = {}
    terminals: list[Terminal] = []

    def give_account() -> None:
        counts = {"accepted": sum(port.source.accepted for port in ports.values())}
        if terminals and (link := terminals[0].link):
            counts |= {"packets": link.received, "packet_bytes": link.received_bytes}
        emit("account", counts=counts)

    with ExitStack() as stack:
        stack.enter_context(raising_on_signal("stopped by a signal"))  # a port takes packets before the UE has started
        if any(choice):
            emit("opening")
            stack.callback(give_account)
        opening = open_ports(choice, scenario, first, peers, lambda text: emit("note", text=text))
        ports, inlets = stack.enter_context(opening)
        terminals = make_terminals(scenario, first, ports=ports, renews=True)
        terminals += [terminal for ue in others for terminal in make_terminals(scenario, ue, renews=True)]
        _, radio, link = terminals[0]
        roles = [terminal.role for terminal in terminals]

        def has_sent_file() -> bool:
            return bool(choice.send and link and not link.backlog(0))

        urls = {Channel(name): url for name, url in next_job()["urls"].items()}
        serve_ues(
            roles,
            scenario,
            urls,
            listener=log.note if job["trace"] else None,
            inlets=inlets,
            finished=lambda: has_sent_file() or any(role.failure for role in roles),
        )
    if job["trace"]:
        symbols = pack_array(radio.reception.symbols[:1024]) if radio.reception and first <= 2 else None
        emit("trace", passages=log.passages(), symbols=symbols)
    if isinstance(copy := ports.get(peers[0]), FileReceiver):
        emit("received", intact=copy.intact)
    if has_sent_file():
        emit("sent")
    elif not all(role.refused for role in roles):
        raise RunError(next((role.failure for role in roles if role.failure), "stopped by a signal"))


def _page(next_job: Job, emit: Emit) -> None:
    from risemu.address import Address
    from risemu.live.server import serve_page

    serve_page(Address(*next_job()["address"]), lambda: next_job()["status"], lambda url: emit("ready", url=url))


def _compiler(next_job: Job, emit: Emit) -> None:
    from risemu.assembly.kernels import compile_from_the_end
    from risemu.scenario.model import Scenario

    compile_from_the_end(Scenario.model_validate(next_job()["scenario"]))


def _echo(next_job: Job, emit: Emit) -> None:
    from risemu.profiling.floor import echo

    next_job()
    echo(lambda url: emit("ready", url=url))


def _sweep(next_job: Job, emit: Emit) -> None:
    from risemu.sweeps.trials import run_trials

    while True:
        with compile_progress.listening(lambda share: emit("compiling", share=share)):
            emit("trials", trials=run_trials(*next_job()["task"]))


def main() -> None:
    # What a user's estimator prints must not mix with the events.
    events = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)

    def emit(event: str, **fields: Any) -> None:
        try:
            events.write(json.dumps({"event": event, **fields}) + "\n")
            events.flush()
        except BrokenPipeError:
            os._exit(1)

    try:
        kinds = {
            "controller": _controller,
            "ue": _ue,
            "page": _page,
            "compiler": _compiler,
            "echo": _echo,
            "sweep": _sweep,
        }
        kinds[sys.argv[1]](_listen(), emit)
    except (InputError, RunError) as error:
        emit("error", message=str(error), bad_input=isinstance(error, InputError))
        sys.exit(1)

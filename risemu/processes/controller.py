"""One controller on real sockets."""

import gc
import time
from collections.abc import Callable, Mapping
from contextlib import closing
from pathlib import Path

from threadpoolctl import threadpool_limits

from controller.runtime.server import Server
from protocol.messages import Channel
from protocol.transport.access import controller_keys
from protocol.transport.zmq_link import ControllerSockets
from risemu.assembly.emulation import warm_controller
from risemu.assembly.in_memory import OnFrame
from risemu.assembly.length import Length
from risemu.children.signals import interruption
from risemu.errors import InputError, RunError
from risemu.processes.observers import Observers
from risemu.results.frame_detail import FrameDetail
from risemu.results.frame_row import FrameRow
from risemu.scenario.model import Scenario


def serve_controller(
    scenario: Scenario,
    urls: Mapping[Channel, str],
    on_ready: Callable[[dict[Channel, str]], None],
    on_frame: OnFrame,
    frames: int | None = None,
    keys: Path | None = None,
    insecure: bool = False,
    observers: Observers | None = None,
    seconds: float | None = None,
) -> None:
    """Serve until signalled, until each pair has had `frames` and left, or for `seconds` of air time.

    Raises RunError if that is cut short.
    """
    try:
        sockets = ControllerSockets(urls, controller_keys(keys) if keys else None, insecure)
    except ValueError as error:
        raise InputError(str(error)) from error
    except OSError as error:
        raise RunError(str(error)) from error
    with (
        closing(sockets),
        observers or Observers(scenario) as observing,
        threadpool_limits(1),
        warm_controller(scenario, observing.tap) as emulated,
    ):
        emulated.prepare_every_length()
        progressed_at = time.monotonic()
        length = Length(frames, seconds)
        is_over = False

        def note_progress(row: FrameRow, detail: FrameDetail | None) -> None:
            nonlocal progressed_at, is_over
            if is_over:  # more messages came with the last report
                return
            is_over = length.ends_with(row, scenario)
            observing.add_frame(row, detail)
            on_frame(row, detail)
            if row.completed:
                progressed_at = time.monotonic()

        def fulfilled() -> bool:
            if frames is None or is_over:
                return is_over or seconds is None
            return sum(count >= frames for count in loop.completed.values()) >= len(scenario.ue.links)

        def stalled() -> bool:
            return time.monotonic() - progressed_at > scenario.timers.give_up_ms / 1000

        def finished() -> bool:
            if interrupted() or is_over or length == Length():
                return interrupted() or is_over
            return (not loop.role.sessions.by_token and fulfilled()) or stalled()

        loop = emulated.new_loop(note_progress, frames, lambda: sockets.dropped)
        server = Server(loop, sockets, observing.tap)
        # What numba and the imports have allocated would make each full collection take tens of milliseconds.
        gc.freeze()
        with emulated.panel_attached(), interruption() as interrupted:
            observing.begin(loop.role.sessions)
            on_ready(sockets.urls)
            server.serve(finished)
        if not fulfilled():
            cause = "interrupted" if interrupted() else f"no frame completed in {scenario.timers.give_up_ms / 1000:g} s"
            raise RunError(f"{cause}, after {loop.frames_completed} frames")

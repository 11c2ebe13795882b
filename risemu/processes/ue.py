"""UEs on real sockets."""

import gc
import threading
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from pathlib import Path

from protocol.messages import Channel
from protocol.tap import Listener, Tap
from protocol.ue_role import UeRole
from risemu.assembly.ue import make_faults
from risemu.children.signals import interruption
from risemu.processes.discovery import connect
from risemu.scenario.model import Scenario
from ue_emulator.loop import UeLoop


def serve_ues(
    roles: Sequence[UeRole],
    scenario: Scenario,
    urls: dict[Channel, str],
    keys: Path | None = None,
    listener: Listener | None = None,
) -> None:
    """Returns when all have closed; a role's `failure` says if it gave up.

    Each UE beyond the first gets a thread. That is enough, as the controller serves one pair at a time.
    """
    gc.freeze()
    with ExitStack() as stack:
        loops = []
        for role in roles:
            ue = role.identity.ue
            sockets = stack.enter_context(closing(connect(urls, keys, ue)))
            tap = Tap("ue", [listener]) if listener else None
            if tap:
                stack.callback(tap.flush)
            loops.append(UeLoop(role, sockets, make_faults(scenario, ue, time.monotonic()), tap))
        interrupted = stack.enter_context(interruption())
        pool = stack.enter_context(ThreadPoolExecutor(len(loops)))
        leaving = threading.Event()
        stack.callback(leaving.set)
        others = [pool.submit(loop.run, lambda: interrupted() or leaving.is_set()) for loop in loops[1:]]
        loops[0].run(interrupted)
        for other in others:
            other.result()

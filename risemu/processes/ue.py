"""UEs on real sockets."""

import gc
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from pathlib import Path

from protocol.messages import Channel
from protocol.roles.ue_role import UeRole
from protocol.tap import Listener, Tap
from risemu.assembly.ue import make_faults
from risemu.children.signals import interruption
from risemu.processes.discovery import connect
from risemu.scenario.model import Scenario
from ue_emulator.loop import UeLoop, run_together
from ue_emulator.ports.port import Inlet


def serve_ues(
    roles: Sequence[UeRole],
    scenario: Scenario,
    urls: dict[Channel, str],
    keys: Path | None = None,
    listener: Listener | None = None,
    inlets: Sequence[Inlet] = (),
    finished: Callable[[], bool] = lambda: False,
) -> None:
    """Returns when all have closed; a role's `failure` says if it gave up. Raises PortFailure."""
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
        run_together(loops, inlets, lambda: interrupted() or finished())

"""One UE on real sockets."""

import gc
import time
from contextlib import closing
from pathlib import Path

from protocol.messages import Channel
from protocol.timing import MessageLog
from protocol.ue_role import UeRole
from risemu.assembly.ue import make_faults
from risemu.children.signals import interruption
from risemu.processes.discovery import connect
from risemu.scenario.model import Scenario
from ue_emulator.loop import UeLoop


def serve_ue(
    role: UeRole,
    scenario: Scenario,
    urls: dict[Channel, str],
    keys: Path | None = None,
    log: MessageLog | None = None,
) -> None:
    """Returns when the UE has closed; `role.failure` says if it gave up."""
    ue = role.identity.ue
    gc.freeze()
    with closing(connect(urls, keys, ue)) as sockets, interruption() as interrupted:
        UeLoop(role, sockets, make_faults(scenario, ue, time.monotonic()), log or MessageLog(0)).run(interrupted)

"""What tests in several folders share."""

import contextlib
import io
import json
import subprocess
import sys
import threading
import time
from pathlib import Path
from types import SimpleNamespace
from typing import NamedTuple
from unittest import mock

import numpy as np

from controller.estimation.observation import Observation
from controller.estimation.pilot_design import design_pilots
from controller.runtime.server import Server
from hw_model.noise import gaussian
from hw_model.settings import SurfaceSettings
from hw_model.surface.design import Surface
from protocol.messages import Channel
from protocol.transport.zmq_link import ControllerSockets
from risemu import Scenario
from risemu.assembly.controller import EmulatedController
from risemu.cli.app import main

ROOT = Path(__file__).parent.parent
STREET = ROOT / "examples" / "street_canyon.npz"
RISEMU = [str(Path(sys.executable).parent / "risemu")]
ANY_PORTS = dict.fromkeys(Channel, "tcp://127.0.0.1:*")


def eventually(condition, timeout_s=90):
    """For what offers no event to wait on, such as another process's counters."""
    deadline = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.01)
    return result


class Done(NamedTuple):
    status: int
    stdout: str
    stderr: str

    @property
    def json(self):
        assert self.status == 0, self.stderr
        return json.loads(self.stdout)

    @property
    def complaint(self):
        """The one line that bad input gets."""
        assert self.status == 2 and "Traceback" not in self.stderr, self.stderr
        assert self.stderr.splitlines()[-1].startswith("error: ")
        return self.stderr.splitlines()[-1]


def cli(*arguments):
    """The command, in this process."""
    stdout, stderr, status = io.StringIO(), io.StringIO(), 0
    argv = mock.patch("sys.argv", ["risemu", *map(str, arguments)])
    with argv, contextlib.redirect_stdout(stdout), contextlib.redirect_stderr(stderr):
        try:
            main()
        except SystemExit as ending:
            status = ending.code
    return Done(status, stdout.getvalue(), stderr.getvalue())


def command(*arguments, **options):
    """The command, as a process of its own."""
    done = subprocess.run([*RISEMU, *map(str, arguments)], capture_output=True, text=True, timeout=600, **options)
    return Done(done.returncode, done.stdout, done.stderr)


def scenario(**changes):
    """`training__slots=9` sets `training.slots`."""
    return Scenario().changed({key.replace("__", "."): value for key, value in changes.items()})


def emulated(frames, **changes):
    return [row for row, _ in EmulatedController(scenario(**changes)).emulate(frames)]


def replace_ues(monkeypatch, make):
    """For the in-memory link. `make(scenario, ue)` returns a sequence that starts with the UE's state machine."""
    monkeypatch.setattr(
        "risemu.assembly.in_memory.make_terminals", lambda *which: [SimpleNamespace(role=make(*which)[0])]
    )


def about_the_link(summary):
    """Its warnings, without the one that a slow host gets."""
    return [warning for warning in summary.warnings if not warning.startswith("the rates assume")]


def mean(rows, name):
    return float(np.mean([getattr(row, name) for row in rows]))


def lorentzian(phase):
    return (1j + np.exp(1j * phase)) / 2


def db(ratio):
    return 10 * np.log10(np.mean(ratio))


def plan_for(slots, kind="random", antennas=(3, 3), seed=0, **surface):
    return design_pilots(Surface.build(SurfaceSettings(**surface)), kind, slots, antennas, seed).plan


def observe(plan, channel, noise_var, rng):
    observation = Observation(plan)
    observation.add(np.ascontiguousarray(plan.receive(channel) + noise_var**0.5 * gaussian(rng, *plan.selection.shape)))
    observation.noise_var = noise_var
    return observation


def dense(plan):
    """The matrix from H.ravel() to samples.ravel(), written from the capture format's equation."""
    blocks, count, group = plan.profiles.shape
    w = np.zeros((plan.elements, blocks * count), complex)
    for block in range(blocks):
        w[block * group : (block + 1) * group, block * count : (block + 1) * count] = plan.profiles[block].T
    return np.array(
        [
            np.kron(w[:, column] * plan.waveguide.conj(), plan.pilots[:, t])
            for t, row in enumerate(plan.selection)
            for column in row
        ]
    )


@contextlib.contextmanager
def serving(station, prepare=lambda loop: None, keys=None, tap=None):
    """A controller on real sockets, on a thread of this process. Yields its addresses and its loop."""
    sockets, stop = ControllerSockets(ANY_PORTS, keys), threading.Event()
    loop = station.new_loop(lambda *_: None, None, lambda: sockets.dropped)
    server = Server(loop, sockets, tap)
    prepare(loop)
    thread = threading.Thread(target=server.serve, args=(stop.is_set,))
    thread.start()
    try:
        yield sockets.urls, loop
    finally:
        stop.set()
        thread.join()
        sockets.close()

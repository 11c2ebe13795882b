"""A controller and UEs as separately started processes."""

import multiprocessing
import os
import signal
import sys
import threading
from pathlib import Path

import psutil

from controller.estimation.refined import Refined
from protocol.roles.controller_role import ControllerRole
from protocol.roles.ue_role import UeRole
from risemu.cli.app import main
from risemu.conformance.targets import free_urls
from risemu.processes.discovery import ask_capabilities
from tests.support import eventually

TIMERS = {"retry_ms": 30, "phase_ms": 400, "lease_ms": 300, "silence_ms": 300}


def _command(arguments, dies_in):
    """The real command. With `dies_in`, it SIGKILLs itself as soon as a message takes it to that state."""

    def halt(role, states):
        receive = role.receive

        def receive_then_die(self, *event):
            actions = receive(self, *event)
            if dies_in in states(self):
                os.kill(os.getpid(), signal.SIGKILL)
            return actions

        role.receive = receive_then_die

    halt(ControllerRole, lambda role: [session.state for session in role.sessions.by_token.values()])
    halt(UeRole, lambda role: [role.state])
    sys.argv = ["risemu", *arguments]
    main()


class Endless(Refined):
    """Gets through the warm-up; then says so in a file, and never returns."""

    def __init__(self, plan, settings):
        super().__init__(plan, settings)
        self._flag = Path(settings.options["flag"])

    def estimate(self, observation, prior):
        if threading.current_thread().name == "worker":
            self._flag.touch()
            threading.Event().wait()
        return super().estimate(observation, prior)


class Lab:
    """A fork server has done the imports, which keeps dozens of restarts quick."""

    def __init__(self):
        self.urls, self.started = free_urls(), []
        self._context = multiprocessing.get_context("forkserver")
        self._context.set_forkserver_preload([__name__, "risemu.processes.controller", "risemu.processes.ue"])

    def start(self, who, *extra, dies_in=None):
        """`who` is 0 for the controller, or a UE's id."""
        arguments = ["ue", f"--id={who}"] if who else ["controller"]
        arguments += [f"--{name}={url}" for name, url in self.urls.items()]
        arguments += [f"--set=timers.{name}={value}" for name, value in TIMERS.items()]
        self.started.append(self._context.Process(target=_command, args=([*arguments, *extra], dies_in)))
        self.started[-1].start()
        return self.started[-1]

    def status(self):
        return eventually(lambda: ask_capabilities(self.urls["control"], 0.3))

    def expect_frames(self):
        before = self.status().frames
        eventually(lambda: self.status().frames >= before + 3)

    def ended(self, process):
        process.join(60)
        return process.exitcode

    def has_sockets(self, process):
        """ZeroMQ starts its threads with the first socket."""
        return not process.is_alive() or psutil.Process(process.pid).num_threads() > 1

    def close(self):
        for process in self.started:
            process.kill()
            process.join()

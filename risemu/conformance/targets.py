"""Starting what is to be tested from a command line."""

import socket
import subprocess
import tempfile
import time
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from pathlib import Path

from protocol.messages import Channel, Role
from risemu.children.commands import own_python
from risemu.children.signals import APART, end_with_descendants
from risemu.errors import InputError, RunError
from risemu.processes.discovery import ask_capabilities

_GRACE_S = 2
_ADDRESSES = ("--control", "{control}", "--air", "{air}")
_RISEMU = own_python("from risemu.cli.app import main; main()")
# Short timers make the waits short, and the delay makes COMPUTING last long enough to be met.
_TIMERS = ("timers.phase_ms=1000", "timers.lease_ms=1500", "processing.delay_us.estimate=60000")
_OFFERS = ("tracking.hold=true", "channel.evolution=continuous", "data.code=ldpc")
OUR_CONTROLLER = [*_RISEMU, "controller", *_ADDRESSES, *(f"--set={key}" for key in (*_TIMERS, *_OFFERS))]
_SPARSE = ("surface.rf_chains=0", "passive.method=sparse")
_JOINT = ("ue.users=2", "ue.multiplexing=space", "ue.antennas=[8,1]", "timers.retry_ms=300")
OUR_FURTHER_CONTROLLERS = {
    "controller.passive.": [*OUR_CONTROLLER, *(f"--set={key}" for key in _SPARSE)],
    "controller.joint.": [*_RISEMU, "controller", *_ADDRESSES, *(f"--set={key}" for key in (*_TIMERS, *_JOINT))],
}
"""By the start of their cases' names."""
_UE_KEYS = ("timers.retry_ms=30", "timers.silence_ms=1000", "radio.subcarriers=2", "data.code=ldpc", *_SPARSE)
OUR_UE = [*_RISEMU, "ue", *_ADDRESSES, "--id", "{id}", *(f"--set={key}" for key in _UE_KEYS)]
OUR_FIRMWARE = own_python("from risemu.conformance.python_firmware import PythonFirmware; PythonFirmware.main()")


def require_addresses(command: list[str] | None, urls: Mapping[Channel, str] | None) -> None:
    if command and not urls and not all(f"{{{channel}}}" in " ".join(command) for channel in Channel):
        raise InputError("the command needs {control} and {air}, or else --control and --air must say what it uses")


def free_urls() -> dict[Channel, str]:
    with ExitStack() as held:
        ports = [held.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1] for _ in Channel]
    return {channel: f"tcp://127.0.0.1:{port}" for channel, port in zip(Channel, ports, strict=True)}


class Target:
    def __init__(self, command: list[str], values: Mapping[str, object]) -> None:
        for name, value in values.items():
            command = [word.replace(f"{{{name}}}", str(value)) for word in command]
        self._output = tempfile.TemporaryFile()  # noqa: SIM115 (closed in `stop`)
        try:
            self._process = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=self._output, stderr=self._output, **APART
            )
        except OSError as error:
            raise InputError(f"cannot start {command[0]!r}: {error.strerror}") from None

    def require_running(self) -> None:
        if (status := self._process.poll()) is not None:
            self._output.seek(max(self._output.seek(0, 2) - 300, 0))
            last = self._output.read().decode(errors="replace").strip().rpartition("\n")[2]
            raise RunError(f"the command under test exited with status {status}" + f": {last}" * bool(last))

    def stop(self) -> None:
        end_with_descendants(self._process, _GRACE_S)
        self._output.close()


def await_controller(control: str, wait_s: float, keys: Path | None, key: int | str, check: Callable[[], None]) -> None:
    deadline = time.monotonic() + wait_s
    while time.monotonic() < deadline:
        check()
        if ask_capabilities(control, 0.5, keys, key):
            return
    raise RunError(f"no controller answered discover at {control} within {wait_s:g} s")


def ue_values(urls: Mapping[Channel, str], role: Role) -> dict[str, object]:
    first, second = (1, 2) if role == "send" else (2, 1)
    return {"id": first, "peer": second, "role": role} | {str(channel): url for channel, url in urls.items()}

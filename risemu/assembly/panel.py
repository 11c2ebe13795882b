"""Mirroring the reflection states to an OpenSourceRIS panel on a serial port."""

import sys
import time

import numpy as np

from hw_model.surface.codebook import Codebook
from risemu.errors import InputError, import_extra
from risemu.formats.patterns.patterns import panel_hex, require_panel

# pyserial raises OSError, except that on POSIX it lets this one through.
if sys.platform == "win32":
    _PORT_GONE: tuple[type[Exception], ...] = ()
else:
    from termios import error as _PORT_GONE

_BAUD = 115200
_LONGEST_LINE = 256


class SerialPanel:
    def __init__(self, port: str, ris_shape: tuple[int, int], codebook: Codebook, timeout_s: float) -> None:
        require_panel(ris_shape, codebook)
        serial = import_extra("serial", "serial")
        self._timeout_s = timeout_s
        try:
            self._line = serial.Serial(port, _BAUD, write_timeout=timeout_s, exclusive=True)
        except (OSError, ValueError) as error:
            raise InputError(f"cannot open the panel's port {port}: {error}") from error

    def show(self, states: np.ndarray) -> None:
        """Returns once the panel has taken the configuration and read it back. Raises OSError."""
        digits = panel_hex(states)
        if (answer := self._ask(f"!0x{digits}")) != "OK":
            raise OSError(f"the panel refused the pattern: {answer!r}")
        if (held := self._ask("?Pattern").removeprefix("0X")) != digits:
            raise OSError(f"the panel read back another pattern: {held!r}")

    def close(self) -> None:
        self._line.close()

    def _ask(self, command: str) -> str:
        """Answers start with #. The panel's other lines, such as its greeting, are passed over."""
        try:
            self._line.reset_input_buffer()  # a late answer to an earlier command
            self._line.write(command.encode() + b"\n")
            deadline = time.monotonic() + self._timeout_s
            while (left := deadline - time.monotonic()) > 0:
                self._line.timeout = left
                line = self._line.read_until(b"\n", _LONGEST_LINE).decode("ascii", "replace").upper()
                if line.endswith("\n") and line.strip().startswith("#") and line.strip() != "#READY!":
                    return line.strip()[1:]
        except _PORT_GONE as error:
            raise OSError(f"the panel's port is gone: {error}") from error
        raise OSError(f"the panel did not answer {command[:8]} within {self._timeout_s:g} s")

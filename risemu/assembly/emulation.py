"""Choosing a scenario's controller and warming it up; and emulation within one process."""

from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager

from protocol.tap import Tap
from risemu.assembly.controller import ENDLESS, EmulatedController
from risemu.assembly.kernels import second_compiler
from risemu.assembly.length import length_of
from risemu.assembly.outside_firmware import outside_controller
from risemu.results.frame_row import FrameRow
from risemu.scenario.model import Scenario


def build_controller(scenario: Scenario, tap: Tap | None = None) -> EmulatedController:
    """With our firmware or the user's, whose board link `tap` then sees. The caller closes it."""
    if scenario.firmware.given:
        return outside_controller(scenario, tap)
    return EmulatedController(scenario)


@contextmanager
def warm_controller(scenario: Scenario, tap: Tap | None = None) -> Iterator[EmulatedController]:
    with ExitStack() as stack:
        with second_compiler(scenario):
            emulated = stack.enter_context(closing(build_controller(scenario, tap)))
            emulated.warm_up()
        yield emulated


def emulate(
    scenario: Scenario | None = None, frames: int | None = None, *, seconds: float | None = None
) -> Iterator[FrameRow]:
    """The frames that `run` would give, without processes or sockets. Raises InputError or RunError."""
    scenario = Scenario.checked("scenario", scenario or Scenario())
    length = length_of(scenario, frames, seconds, least_frames=0)
    with warm_controller(scenario) as emulated, emulated.panel_attached():
        for row, _ in emulated.emulate(ENDLESS if length.frames is None else length.frames):
            yield row
            if length.ends_with(row, scenario):
                return

"""An emulation that its caller takes forward one frame at a time."""

from contextlib import ExitStack, closing
from types import TracebackType
from typing import Any, Self

from controller.configuration.actions import Action, checked_action
from controller.configuration.seen import Seen
from hw_model.capabilities import MediumCan
from risemu.assembly.controller import EmulatedController
from risemu.assembly.emulation import build_controller, warm_controller
from risemu.assembly.firmware import Steering, knowledge_for
from risemu.errors import InputError
from risemu.formats.notes import note
from risemu.results.frame_row import FrameRow
from risemu.scenario.medium import medium_of
from risemu.scenario.model import Scenario


class Stepper:
    """Runs a scenario frame by frame, in this process, and lets you decide before each frame what the surface does.

    Use it in a `with` block. Raises InputError or RunError.
    """

    def __init__(self, scenario: Scenario | None = None) -> None:
        self.scenario = Scenario.checked("scenario", scenario or Scenario()).anchored()
        self._lasts = MediumCan.STAY_CORRELATED in medium_of(self.scenario).part.can
        self._action: Action = None
        self._is_closed = False
        with ExitStack() as stack:
            self._start(stack.enter_context(warm_controller(self.scenario)), stack)

    def _start(self, controller: EmulatedController, stack: ExitStack) -> None:
        stack.enter_context(controller.panel_attached())
        self.surface = controller.surface
        """The surface's description, as a policy gets it."""
        self._knowledge = knowledge_for(self.scenario)
        self._memory = controller.in_memory(Steering(self._knowledge, lambda: self._action))
        self._memory.run_to_next_frame()
        self._resources = stack.pop_all()

    def reset(self, seed: int | None = None) -> Seen:
        """Starts again at air time 0, with another seed if one is given. Returns `upcoming`. Nothing is compiled."""
        self.scenario = self.scenario if seed is None else self.scenario.changed({"seed": seed})
        self.close()
        with ExitStack() as stack:
            self._start(stack.enter_context(closing(build_controller(self.scenario))), stack)
        self._is_closed = False
        return self.upcoming

    @property
    def upcoming(self) -> Seen:
        """What is known of the pair that the next action is for. With one pair, that is what `step` has returned."""
        frame = self._memory.loop.waiting_frame
        assert frame
        if row := self._memory.waiting_row:
            return self._seen_after(row)
        return self._knowledge.seen(frame.ues, frame.slot)

    def step(self, action: Any = None) -> tuple[Seen, FrameRow]:
        """Runs one frame. `action` is "train", "hold", or an array of states; unset, the scenario's policy decides.

        Returns what the firmware then knows of that frame's pair, and the frame as it is judged against the truth.
        A wrong action raises InputError, and costs no frame. A joint frame takes a step for each of its users: the
        first step's action is for all of them, and the others only return their rows.
        """
        if self._is_closed:
            raise InputError("this stepper is closed")
        self._action = checked_action(action, self.surface)
        if action is not None and self.scenario.surface.baseline:
            raise InputError("surface.baseline sets no states, so it takes no action")
        if isinstance(action, str) and action == "hold" and not self._lasts:
            note('each frame draws a new channel, which held states cannot suit; see channel.evolution = "continuous"')
        row, _ = self._memory.run_one_frame()
        return self._seen_after(row), row

    def _seen_after(self, row: FrameRow) -> Seen:
        first_slot = round(row.start_ms / 1000 * self.scenario.radio.slot_rate_hz)
        return self._knowledge.seen((row.ue1, row.ue2), first_slot + row.frame_slots)

    def close(self) -> None:
        self._is_closed = True
        self._resources.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, traceback: TracebackType | None) -> None:
        self.close()

"""The board's end of the link, for cases that test a firmware."""

from collections.abc import Callable, Mapping
from typing import Any

from controller.training.outside import messages
from controller.training.outside.link import BoardLink, Refused
from controller.training.outside.messages import Answer, Profiles
from controller.training.outside.packets import Kind, LinkFault, read_refusal
from hw_model.front_end.adc import AdcBurst
from risemu.assembly.bench import BoardBench
from risemu.conformance.case import Case, Checks, Mismatch, Skip, Verdict
from risemu.conformance.transcript import Transcript
from risemu.scenario.model import Scenario


class FirmwareBench(Checks):
    """Each case begins with `describe`, so one that has failed leaves nothing behind for the next."""

    def __init__(self, link: BoardLink, scenario: Scenario, transcript: Transcript) -> None:
        super().__init__(transcript)
        self.link = link
        self._scenario = scenario
        self.usual_board = BoardBench(scenario)
        self.board = self.usual_board

    def run(self, case: Case) -> Verdict:
        def steps() -> None:
            try:
                self.describe()
                case.steps(self)
            except Refused as refusal:
                if self.board is self.usual_board:
                    raise Mismatch("an answer", str(refusal)) from None
                raise Skip(str(refusal)) from None
            except LinkFault as fault:
                raise Mismatch("a sound answer", str(fault)) from None

        return self.judge(case, steps)

    def describe(self, changes: Mapping[str, Any] | None = None) -> None:
        """A firmware may refuse a changed scenario, which skips the case."""
        self.board = BoardBench(self._scenario.changed(changes)) if changes else self.usual_board
        self.ready = self.link.synchronize(self.board.surface_body())
        self.training = self.board.training(self.ready.slots)

    def train(self, index: int = 0, amplitudes: tuple[float, float] = (1, 1)) -> Profiles:
        body = self.board.draw(index, self.training, amplitudes)
        return self.link.train(body, self.board.surface, self.training.plan.slots)

    def compute(self, bursts: list[AdcBurst]) -> Answer:
        return self.link.compute(messages.samples_body(bursts), self.board.surface, self.board.antennas)

    def frame(self, index: int = 0, amplitudes: tuple[float, float] = (1, 1)) -> Answer:
        return self.compute(self.board.listen(self.train(index, amplitudes)))

    def expect_refusal(self, ask: Callable[[], object]) -> None:
        ask()
        reason = read_refusal(self.link.receive(Kind.refusal).body)
        self.check(reason, "a refusal with its reason", repr(reason))
        self.expect_service()

    def expect_service(self) -> None:
        """Without a new start, which `describe` would make unseen."""
        self.link.send(Kind.surface, self.board.surface_body())
        self.link.receive(Kind.ready)
        self.served("a whole frame afterwards", self.frame())

    def served(self, expected: str, answer: Answer) -> None:
        """For the verdict's text. The link has checked every field, and raised LinkFault for any that was wrong."""
        self.made.append((expected, f"{len(answer.states)} valid states"))

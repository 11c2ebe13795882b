"""What a case is, and how it ends."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

from risemu.conformance.transcript import Transcript


class Mismatch(Exception):
    def __init__(self, expected: str, actual: str) -> None:
        super().__init__(f"expected {expected}, got {actual}")
        self.expected = expected
        self.actual = actual


class Skip(Exception):
    """The case cannot be staged with this target."""


@dataclass(frozen=True)
class Case:
    name: str
    requirement: str
    steps: Callable[[Any], object]
    """Given the bench of its side."""

    @property
    def side(self) -> str:
        return self.name.partition(".")[0]


@dataclass(frozen=True)
class Verdict:
    name: str
    requirement: str
    status: Literal["passed", "failed", "skipped"]
    expected: str
    actual: str
    seconds: float
    messages: tuple[str, ...] = ()
    """Of a failed case: the last ones that led to it, a line each."""


class Checks:
    """What a case has expected and seen so far."""

    def __init__(self, transcript: Transcript) -> None:
        self.transcript = transcript
        self.made: list[tuple[str, str]] = []

    def check(self, holds: object, expected: str, actual: object) -> None:
        if not holds:
            raise Mismatch(expected, str(actual))
        self.made.append((expected, str(actual)))

    def staged(self) -> None:
        """What came before was only the way to the point of the case."""
        self.made.clear()

    def judge(self, case: Case, steps: Callable[[], object]) -> Verdict:
        status: Literal["passed", "failed", "skipped"] = "passed"
        begun = time.monotonic()
        self.staged()
        self.transcript.begin_case()
        try:
            steps()
            expected, actual = ("; ".join(made[side] for made in self.made[:3]) for side in (0, 1))
        except Mismatch as mismatch:
            status = "failed"
            expected = mismatch.expected
            actual = mismatch.actual
        except Skip as reason:
            status = "skipped"
            expected = ""
            actual = str(reason)
        self.transcript.tap.flush()
        messages = self.transcript.lines() if status == "failed" else ()
        return Verdict(
            case.name, case.requirement, status, expected, actual, round(time.monotonic() - begun, 3), messages
        )


class Catalogue(list[Case]):
    def __init__(self, side: str) -> None:
        self._side = side

    def add(self, name: str, requirement: str, steps: Callable[[Any], object]) -> None:
        self.append(Case(f"{self._side}.{name.replace('_', '-').replace(' ', '-')}", requirement, steps))

    def case(self, requirement: str) -> Callable[[Callable[[Any], None]], None]:
        """As a decorator, which names the case after the function."""
        return lambda steps: self.add(steps.__name__, requirement, steps)

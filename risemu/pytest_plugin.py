"""Fixtures for testing your own UE, controller or firmware.

Every pytest run imports this, whatever its version and whatever modules the suite has. So its annotations are never
evaluated, and it imports the rest of risemu only for a test that asks for a fixture.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pytest

from risemu.shadowing import refuse_shadowing

if TYPE_CHECKING:
    from risemu.conformance.case import Verdict
    from risemu.conformance.suite import Judge
    from risemu.processes.surface import Surface
    from risemu.scenario.model import Scenario

_MARK = "risemu_conformance"
_USAGE = (
    f"{_MARK}(side, command=None, control=None, air=None, cases=(), patience_s=3, start_s=300, keys=None, url=None, "
    "scenario=None)"
)


def pytest_configure(config: pytest.Config) -> None:
    config.addinivalue_line("markers", f"{_USAGE}: run the test once for each conformance case, as `risemu_case`")


@pytest.fixture
def risemu_scenario() -> Scenario:
    """The scenario of `risemu_controller`: the defaults, until you override or parametrize this."""
    refuse_shadowing()
    from risemu.scenario.model import Scenario

    return Scenario()


@pytest.fixture
def risemu_controller(risemu_scenario: Scenario) -> Iterator[Surface]:
    """risemu's controller in a process of its own, at the URLs `.control` and `.air`. `.rows` scores its frames."""
    from risemu.children.supervisor import Children
    from risemu.processes.surface import Surface

    with Children() as children:
        surface = Surface(children, risemu_scenario)
        while not surface.ready:
            surface.check(1)
        yield surface
        surface.check()


def pytest_generate_tests(metafunc: pytest.Metafunc) -> None:
    if "risemu_case" not in metafunc.fixturenames:
        return
    refuse_shadowing()
    from risemu.conformance.suite import select

    mark = metafunc.definition.get_closest_marker(_MARK)
    if not mark or mark.args not in (("controller",), ("ue",), ("firmware",)):
        pytest.fail(
            f'risemu_case needs @pytest.mark.{_USAGE}, where side is "controller", "ue" or "firmware"', pytrace=False
        )
    patterns = mark.kwargs.get("cases", ())
    cases = [case for case in select([patterns] if isinstance(patterns, str) else patterns) if case.side in mark.args]
    if not cases:
        pytest.fail(f"none of the selected cases is for a {mark.args[0]}", pytrace=False)
    metafunc.parametrize("risemu_case", cases, ids=[case.name for case in cases], indirect=True)


class _Benches(ExitStack):
    """Consecutive cases share their target, as in `risemu conformance`; so does a failure to start it."""

    _mark: pytest.Mark | None = None
    _judge: Judge | str = ""

    def judge(self, mark: pytest.Mark) -> Judge:
        from risemu.errors import InputError, RunError

        if mark != self._mark:
            self.close()
            try:
                self._judge = self._open(*mark.args, **mark.kwargs)
            except (InputError, RunError) as error:
                self._judge = str(error)
            self._mark = mark
        if isinstance(self._judge, str):
            pytest.fail(self._judge, pytrace=False)
        return self._judge

    def _open(
        self,
        side: str,
        command: str | Sequence[str | Path] | None = None,
        control: str | None = None,
        air: str | None = None,
        cases: Any = (),
        patience_s: float = 3,
        start_s: float = 300,
        keys: str | Path | None = None,
        url: str | None = None,
        scenario: Scenario | None = None,
    ) -> Judge:
        from protocol.messages import Channel
        from risemu.children.commands import parse_command
        from risemu.conformance import suite, targets
        from risemu.errors import InputError

        urls = {Channel.CONTROL: control, Channel.AIR: air} if control and air else None
        words = parse_command(command) if isinstance(command, str) else list(map(str, command or ()))
        if side == "firmware":
            if bool(words) == bool(url):
                raise InputError(f"{_MARK} needs either command= or url=")
            return self.enter_context(suite.firmware_bench(words, url, patience_s, start_s, scenario))
        if not words and not urls:
            raise InputError(f"{_MARK} needs command=, or control= and air=")
        targets.require_addresses(words, urls)
        if side == "ue":
            return self.enter_context(suite.ue_bench(words, urls, patience_s, start_s))
        return self.enter_context(
            suite.controller_bench(words, urls, patience_s, start_s, Path(keys) if keys else None)
        )


@pytest.fixture(scope="module")
def _risemu_benches() -> Iterator[_Benches]:
    with _Benches() as benches:
        yield benches


@pytest.fixture
def risemu_case(request: pytest.FixtureRequest, _risemu_benches: _Benches) -> Callable[[], Verdict]:
    """Call it to run one conformance case against the target of the `risemu_conformance` mark."""
    judge = _risemu_benches.judge(request.node.get_closest_marker(_MARK))

    def run() -> Verdict:
        verdict = judge(request.param)
        if verdict.status == "failed":
            mismatch = f"{verdict.requirement}: expected {verdict.expected}; got {verdict.actual}"
            pytest.fail("\n".join([mismatch, *verdict.messages]), pytrace=False)
        if verdict.status == "skipped":
            pytest.skip(verdict.actual)
        return verdict

    return run

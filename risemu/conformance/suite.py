"""Running the cases against a controller, a UE or a firmware."""

import fnmatch
import itertools
import re
import threading
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any
from xml.etree import ElementTree

from protocol.messages import Channel, Role
from protocol.tap import Listener
from protocol.transport.access import bind_address, check_connect_address, ue_keys
from risemu.conformance.benches.controller_bench import ControllerBench
from risemu.conformance.benches.ue_bench import UeBench
from risemu.conformance.case import Case, Verdict
from risemu.conformance.cases import (
    array_cases,
    coded_controller_cases,
    coded_ue_cases,
    controller_cases,
    controller_states,
    firmware_cases,
    hold_cases,
    joint_cases,
    passive_cases,
    path_cases,
    renewal_cases,
    ue_cases,
)
from risemu.conformance.targets import Target, await_controller, free_urls, ue_values
from risemu.conformance.transcript import Transcript
from risemu.errors import InputError, blamed_on_input
from risemu.formats.notes import note

if TYPE_CHECKING:
    from risemu.scenario.model import Scenario

ALL_CASES = (
    *controller_cases.CASES,
    *controller_states.CASES,
    *hold_cases.CONTROLLER_CASES,
    *array_cases.CONTROLLER_CASES,
    *passive_cases.CONTROLLER_CASES,
    *path_cases.CONTROLLER_CASES,
    *coded_controller_cases.CASES,
    *joint_cases.CONTROLLER_CASES,
    *renewal_cases.CONTROLLER_CASES,
    *coded_ue_cases.CASES,
    *hold_cases.UE_CASES,
    *array_cases.UE_CASES,
    *passive_cases.UE_CASES,
    *path_cases.UE_CASES,
    *joint_cases.UE_CASES,
    *renewal_cases.UE_CASES,
    *ue_cases.CASES,  # last, as its last two stop the UE
    *firmware_cases.CASES,
)
Urls = Mapping[Channel, str]
Judge = Callable[[Case], Verdict]
Verdicts = Generator[Verdict, None, None]


def select(patterns: Iterable[str] = ()) -> list[Case]:
    """A pattern is a requirement, a case's name, the start of one up to a dot, or a name with wildcards."""
    chosen: set[Case] = set()
    for pattern in patterns:
        found = [
            case
            for case in ALL_CASES
            if pattern.upper() == case.requirement
            or any(fnmatch.fnmatch(case.name, pattern + end) for end in ("", ".*"))
        ]
        if not found:
            raise InputError(f"no case matches {pattern!r}; `risemu conformance --list` names them")
        chosen.update(found)
    return [case for case in ALL_CASES if case in chosen or not chosen]


@contextmanager
def controller_bench(
    command: list[str] | None,
    urls: Urls | None,
    patience_s: float,
    start_s: float,
    keys: Path | None = None,
    capture: Listener | None = None,
) -> Iterator[Judge]:
    """Start `command`, or else test the controller that already listens at `urls`."""
    with ExitStack() as stack:
        urls = urls or free_urls()
        key = _key_for_any_id(keys) if keys else 1
        with blamed_on_input():
            for url in urls.values():
                check_connect_address(url)
            curve = ue_keys(keys, key) if keys else None
        if command:
            target = Target(command, {str(channel): url for channel, url in urls.items()})
            stack.callback(target.stop)
        check = target.require_running if command else lambda: None
        await_controller(urls[Channel.CONTROL], start_s if command else patience_s, keys, key, check)
        yield stack.enter_context(closing(ControllerBench(urls, patience_s, curve, capture))).run


def _key_for_any_id(keys: Path) -> int | str:
    if (keys / "conformance.key_secret").exists():
        return "conformance"
    note(
        "the cases use many ids, here with UE 1's key. For a controller that binds keys to ids, as risemu's does, run "
        f"`risemu keygen {keys} --name conformance` and restart it"
    )
    return 1


@contextmanager
def ue_bench(
    command: list[str] | None,
    urls: Urls | None,
    patience_s: float,
    start_s: float,
    insecure: bool = False,
    capture: Listener | None = None,
) -> Iterator[Judge]:
    """Listen at `urls` for the UE that `command` starts, or else for whichever connects."""

    def start(urls: Urls, role: Role) -> Target:
        return Target(command or [], ue_values(urls, role))

    with blamed_on_input():
        bound = {channel: bind_address(url, insecure) for channel, url in (urls or free_urls()).items()}
    with closing(UeBench(bound, patience_s, start_s, start if command else None, capture)) as bench:
        yield bench.run


@contextmanager
def firmware_bench(
    command: list[str] | None,
    url: str | None,
    patience_s: float,
    start_s: float,
    scenario: "Scenario | None" = None,
    capture: Listener | None = None,
) -> Iterator[Judge]:
    """Start `command`, or else connect to `url`. The cases start from the scenario's surface."""
    # These load the board and its compiler, which the other sides can do without.
    from risemu.assembly.firmware_streams import open_link
    from risemu.assembly.outside_firmware import starting
    from risemu.conformance.benches.firmware_bench import FirmwareBench
    from risemu.scenario.model import Scenario

    transcript = Transcript("controller", capture)
    with ExitStack() as stack:
        stack.callback(transcript.tap.flush)
        link = stack.enter_context(closing(open_link(command, url, patience_s, start_s, transcript.tap)))
        bench = FirmwareBench(link, scenario or Scenario(), transcript)
        with blamed_on_input(), starting():
            bench.describe()
        yield bench.run


def check_controller(cases: Iterable[Case], *target: Any, **options: Any) -> Verdicts:
    """The further arguments are those of `controller_bench`."""
    with controller_bench(*target, **options) as judge:
        yield from map(judge, cases)


def check_ue(cases: Iterable[Case], *target: Any, **options: Any) -> Verdicts:
    """The further arguments are those of `ue_bench`."""
    with ue_bench(*target, **options) as judge:
        yield from map(judge, cases)


def check_firmware(cases: Iterable[Case], *target: Any, **options: Any) -> Verdicts:
    """The further arguments are those of `firmware_bench`."""
    with firmware_bench(*target, **options) as judge:
        yield from map(judge, cases)


def side_by_side(first: Verdicts, second: Verdicts | None = None) -> Verdicts:
    """Both sides spend most of their time waiting, so they run at once. The second's verdicts come last."""
    stopped = threading.Event()

    def collect(verdicts: Verdicts) -> list[Verdict]:
        with closing(verdicts):
            return list(itertools.takewhile(lambda _: not stopped.is_set(), verdicts))

    with ThreadPoolExecutor(1) as pool:
        later = pool.submit(collect, second) if second else None
        try:
            yield from first
            yield from later.result() if later else ()
        finally:
            stopped.set()


def junit(verdicts: list[Verdict]) -> str:
    statuses = [verdict.status for verdict in verdicts]
    counts = {
        "tests": len(verdicts),
        "failures": statuses.count("failed"),
        "skipped": statuses.count("skipped"),
        "errors": 0,
    }
    root = ElementTree.Element("testsuites")
    suite = ElementTree.SubElement(
        root, "testsuite", {key: str(n) for key, n in counts.items()}, name="risemu conformance"
    )
    for verdict in verdicts:
        side, _, name = verdict.name.partition(".")
        case = ElementTree.SubElement(suite, "testcase", classname=side, name=name, time=str(verdict.seconds))
        # A peer's own words may hold characters that XML cannot.
        text = re.sub(
            r"[\x00-\x1f\ufffe\uffff]", "?", f"{verdict.requirement}: expected {verdict.expected}; got {verdict.actual}"
        )
        if verdict.status == "passed":
            ElementTree.SubElement(case, "system-out").text = text
        else:
            outcome = ElementTree.SubElement(case, "failure" if verdict.status == "failed" else "skipped", message=text)
            outcome.text = "\n".join(verdict.messages)
    ElementTree.indent(root)
    return ElementTree.tostring(root, "unicode", xml_declaration=True) + "\n"

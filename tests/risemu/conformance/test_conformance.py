import shlex
import sys
import threading
from contextlib import closing
from xml.etree import ElementTree

import pytest

from protocol import messages as msg
from protocol.tables import CONTROLLER_TABLE, UeState
from protocol.transport.zmq_link import UeSockets
from risemu.assembly.controller import EmulatedController
from risemu.assembly.ue import make_ue
from risemu.conformance import suite
from risemu.conformance.benches.ue_bench import UeBench
from risemu.conformance.cases import firmware_cases
from risemu.conformance.requirements import REQUIREMENTS
from risemu.conformance.targets import free_urls
from tests.risemu.conformance import faulty_peers
from tests.support import RISEMU, cli, scenario, serving
from ue_emulator.loop import UeLoop, run_together

TIMERS = {"retry_ms": 20, "phase_ms": 1000, "lease_ms": 1500, "silence_ms": 1000}
QUICK = scenario(timers=TIMERS, frame__segments=1, data__code="ldpc")

HOLD = {"tracking.hold": True, "channel.evolution": "continuous"}
WIDE = QUICK.changed({"radio.subcarriers": 8, "surface.shape": (4, 4), "estimator.name": "ls"})
SPARSE = QUICK.changed({"surface.rf_chains": 0, "surface.shape": (4, 4), "passive.method": "sparse"})
OFFERS_ALL = SPARSE.changed({"radio.subcarriers": 8})


@pytest.fixture(scope="module")
def station():
    station = EmulatedController(QUICK.changed(HOLD))
    station.warm_up()
    return station


@pytest.fixture(scope="module")
def passive():
    station = EmulatedController(QUICK.changed(HOLD | {"surface.rf_chains": 0, "surface.shape": (4, 4)}))
    station.warm_up()
    return station


class ThreadedUe:
    def __init__(self, urls, role, prepare):
        machine = make_ue(OFFERS_ALL, 1 if role == "send" else 2, renews=True)[0]
        self._stopping = threading.Event()
        prepare(machine)

        def run():
            with closing(UeSockets(urls)) as sockets:
                run_together([UeLoop(machine, sockets, None)], (), self._stopping.is_set)

        self._thread = threading.Thread(target=run)
        self._thread.start()

    def require_running(self):
        assert self._thread.is_alive()

    def stop(self):
        self._stopping.set()
        self._thread.join()


def against_controller(station, prepare, cases, patience_s):
    with serving(station, prepare) as (urls, _):
        return list(suite.check_controller(cases, None, urls, patience_s, 30))


def against_ue(prepare, cases, patience_s):
    with closing(UeBench(free_urls(), patience_s, 30, lambda urls, role: ThreadedUe(urls, role, prepare))) as bench:
        return [bench.run(case) for case in cases]


def failures(verdicts):
    return [verdict for verdict in verdicts if verdict.status != "passed"]


def test_every_requirement_has_a_case_and_every_case_a_name_of_its_own():
    assert {case.requirement for case in suite.ALL_CASES} == {
        name for name, text in (REQUIREMENTS | firmware_cases.REQUIREMENTS).items() if "MUST" in text
    }
    assert len({case.name for case in suite.ALL_CASES}) == len(suite.ALL_CASES)


def test_our_controller_passes_and_meets_every_message_in_every_state(station):
    met = set()

    def watch(loop):
        dispatch, compute = loop.role._dispatch, loop._firmware.compute

        def noting(channel, route, message):
            sessions = loop.role.sessions.by_token
            by_hello = [
                session for session in sessions.values() if isinstance(message, msg.Hello) and session.ue == message.ue
            ]
            by_route = [session for session in sessions.values() if route in session.routes.values()]
            session = (
                sessions.get(message.session)
                if isinstance(message, msg.InSession)
                else next(iter(by_hello + by_route), None)
            )
            again = session and isinstance(message, msg.Request) and message.seq == session.seq
            met.add((session.state if session else "NONE", message.type + " again" * bool(again)))
            if message.type != "attach" or not attaches or attaches.pop():
                released.set()
            dispatch(channel, route, message)

        def held(opened, stopwatch):
            """In the cases for COMPUTING, until their message has come."""
            if holding:
                released.clear()
                attaches[:] = [False, False]
                released.wait(2)
                holding.clear()
            return compute(opened, stopwatch)

        loop.role._dispatch, loop._firmware = noting, Held(loop._firmware, held)

    def cases():
        for case in suite.select(["controller"]):
            holding[:] = [True] * ("computing" in case.name)
            if "passive" not in case.name and "joint" not in case.name:
                yield case

    holding, attaches, released = [], [], threading.Event()
    assert failures(against_controller(station, watch, cases(), 10)) == []
    assert met >= {(state, event) for state, event in CONTROLLER_TABLE if event.islower()}


def test_a_wideband_controller_passes_and_one_that_admits_anyone_does_not():
    wideband = EmulatedController(WIDE.changed(HOLD))
    wideband.warm_up()
    cases = suite.select(["C3", "C17", "C18", "C19", "C21", "C28", "C29", "C30", "C32", "controller.state.data"])
    assert failures(against_controller(wideband, lambda loop: None, cases, 10)) == []
    lenient = faulty_peers.hears(msg.Hello, lambda *_: {"max_subcarriers": 8})
    assert len(failures(against_controller(wideband, lenient, suite.select(["C30"]), 0.5))) == 2


def test_our_passive_controller_passes_all_that_needs_no_rf_chains(passive):
    slow_or_sparse = suite.select(["C22", "C24", "C26", "C40", "controller.joint"])
    cases = [case for case in suite.select(["controller"]) if case not in slow_or_sparse]
    skipped = failures(against_controller(passive, lambda loop: None, cases, 10))
    assert {(verdict.status, verdict.actual) for verdict in skipped} == {
        ("skipped", "this needs a surface that listens")
    }
    assert len(skipped) < 25


@pytest.mark.parametrize("name", faulty_peers.PASSIVE_CONTROLLERS)
def test_a_faulty_passive_controller_fails_its_case(passive, name):
    cases = suite.select([f"controller.passive.{name}"])
    (verdict,) = against_controller(passive, faulty_peers.PASSIVE_CONTROLLERS[name], cases, 0.5)
    assert verdict.status == "failed" and verdict.expected != verdict.actual


def test_our_sparse_controller_passes_the_cases_for_paths_and_faulty_ones_do_not():
    sparse = EmulatedController(SPARSE)
    sparse.warm_up()
    assert failures(against_controller(sparse, lambda loop: None, suite.select(["C40"]), 10)) == []
    for name, fault in faulty_peers.SPARSE_CONTROLLERS.items():
        (verdict,) = against_controller(sparse, fault, suite.select([f"controller.passive.paths.{name}"]), 0.5)
        assert verdict.status == "failed" and verdict.expected != verdict.actual


def test_a_controller_of_large_arrays_passes_with_probes_from_a_part_of_them():
    large = EmulatedController(QUICK.changed({"ue.antennas": (32, 2), "surface.shape": (4, 4)}))
    large.warm_up()
    assert failures(against_controller(large, lambda loop: None, suite.select(["C41"]), 10)) == []


def test_our_station_passes_the_cases_for_joint_frames_and_faulty_ones_do_not():
    cell = {"ue.users": 2, "ue.multiplexing": "space", "ue.antennas": (4, 1), "timers.retry_ms": 300}
    joint = EmulatedController(QUICK.changed(cell))
    joint.warm_up()
    assert failures(against_controller(joint, lambda loop: None, suite.select(["controller.joint"]), 10)) == []
    for name, fault in faulty_peers.JOINT_CONTROLLERS.items():
        (verdict,) = against_controller(joint, fault, suite.select([f"controller.joint.{name}"]), 1)
        assert verdict.status == "failed" and verdict.expected != verdict.actual, name


class Held:
    def __init__(self, firmware, compute):
        self._firmware, self.compute = firmware, compute

    def __getattr__(self, name):
        return getattr(self._firmware, name)


def test_our_ue_passes_and_meets_every_message_in_every_state(monkeypatch):
    monkeypatch.setattr("protocol.roles.ue_role.RELEASE_TRIES", 40)  # RELEASING must last, even on a busy machine
    met = set()

    def watch(role):
        receive = role.receive
        role.receive = lambda channel, message, now: (
            met.add((role.state, message.type)) or receive(channel, message, now)
        )

    assert failures(against_ue(watch, suite.select(["ue"]), 10)) == []
    assert met == {
        (state, kind.type) for state in UeState if state is not UeState.CLOSED for kind in msg.FROM_CONTROLLER
    }


@pytest.mark.parametrize("name", faulty_peers.CONTROLLERS)
def test_a_faulty_controller_fails_its_case(station, name):
    (verdict,) = against_controller(station, faulty_peers.CONTROLLERS[name], suite.select([f"controller.{name}"]), 0.5)
    assert verdict.status == "failed" and verdict.expected != verdict.actual


@pytest.mark.parametrize("name", faulty_peers.UES)
def test_a_faulty_ue_fails_its_case(name):
    (verdict,) = against_ue(faulty_peers.UES[name], suite.select([f"ue.{name}"]), 0.5)
    assert verdict.status == "failed" and verdict.expected != verdict.actual


def test_with_no_target_the_command_starts_ours(tmp_path):
    report = cli(
        "conformance",
        "--case",
        "C17",
        "--case",
        "ue.pilots",
        "--patience-s",
        20,
        "--json",
        "--junit",
        tmp_path / "j.xml",
    ).json
    assert (report["passed"], report["failed"], len(report["cases"])) == (7, 0, 7)
    assert len(ElementTree.parse(tmp_path / "j.xml").findall(".//testcase")) == 7


def test_a_failure_at_an_endpoint_gives_status_1_and_a_junit_failure(station, tmp_path):
    with serving(station, faulty_peers.CONTROLLERS["too-large"]) as (urls, _):
        done = cli(
            "conformance",
            "controller",
            "--control",
            urls["control"],
            "--air",
            urls["air"],
            "--case",
            "C4",
            "--junit",
            tmp_path / "j.xml",
        )
    assert (
        done.status == 1
        and "C4  controller.too-large: expected error code=too_large | got error code=malformed" in done.stdout
    )
    assert "too_large" in ElementTree.parse(tmp_path / "j.xml").find(".//failure").get("message")


def test_a_ue_given_as_a_command_of_one_role_has_the_other_roles_cases_skipped():
    line = shlex.join([*RISEMU, "ue", "--id", "1", "--control", "{control}", "--air", "{air}"])
    report = cli("conformance", "ue", "--command", line, "--case", "U5", "--patience-s", 20, "--json").json
    assert [case["status"] for case in report["cases"]] == ["skipped", "passed"]


def test_listing_and_wrong_usage():
    assert cli("conformance", "--list").stdout.count("\n") == len(suite.ALL_CASES)
    assert "no case matches" in cli("conformance", "--case", "nothing").complaint
    done = cli(
        "conformance", "controller", "--command", f"{shlex.quote(sys.executable)} -c 'exit(3)' {{control}} {{air}}"
    )
    assert done.status == 1 and "status 3" in done.stderr

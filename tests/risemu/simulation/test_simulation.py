import numpy as np
import pytest

from protocol import messages as msg
from protocol.actions import DataOrder, Layout
from protocol.roles.controller_role import ControllerRole
from protocol.tables import SessionState
from risemu.simulation import world
from tests.support import cli
from ue_emulator.link.fragments import Reassembler
from ue_emulator.link.receiver import Receiver
from ue_emulator.link.sender import Sender


def test_hundreds_of_fault_schedules_break_nothing():
    report = cli("simulate", "--seeds", 300, "--json").json
    assert (report["seeds"], report["violations"]) == (300, 0)
    assert report["frames_completed"] > report["frames_failed"] > 100
    assert report["packets"] > 1000 and report["frames_joint"] > 50


class AcksBeforeSetting(ControllerRole):
    def receive(self, channel, route, message, now):
        actions = super().receive(channel, route, message, now)
        if self._seats and self._seats[0].state is SessionState.COMPUTING:
            actions += self.computed(self.frame, DataOrder(np.ones((1, 1)), (2,), 0, 1, Layout(1, 8, 2)), now)
        return actions


class ForgetsTheComputation(ControllerRole):
    def _begin_frame(self):
        self._computing = False
        super()._begin_frame()


class ServesTwoPairs(ControllerRole):
    def _begin_frame(self):
        if self.sessions.queue:
            self.frame = None
        super()._begin_frame()


class TakesOldPilots(ControllerRole):
    def _dispatch(self, channel, route, message):
        if isinstance(message, msg.Pilots):
            first = vars(self).setdefault("first", {})
            samples = first.setdefault((message.session, len(message.samples)), message.samples)
            message = message.model_copy(update={"samples": samples})
        super()._dispatch(channel, route, message)


class KeepsSessionsForever(ControllerRole):
    def tick(self, now):
        for session in self.sessions.by_token.values():
            session.expires = now + 1
        return super().tick(now)


class SteersTheWrongUe(ControllerRole):
    def grant(self, order, now):
        return super().grant(order._replace(corrections=order.corrections[::-1]), now)


class AdmitsNarrowbandUes(ControllerRole):
    def _open(self, hello):
        return self.sessions.open(hello)


class SteersEveryone(ControllerRole):
    def sound(self, order):
        for session in self._seats:
            session.syncs = True
        return super().sound(order)


class HoldsForEveryone(ControllerRole):
    def _begin_frame(self):
        super()._begin_frame()
        if self.frame:
            self.frame.holds = True


class ResumesBeforeSetting(ControllerRole):
    def hold(self, order):
        super().hold(order)
        return self.computed(self.frame, DataOrder(np.ones((1, 1)), (2,), 0, 1, Layout(1, 8, 2)), self._now)


class TakesAnyFeedback(ControllerRole):
    def _take_feedback(self, session, message):
        self.frame.feedback = message
        self._start_computing("TRAINED")


class AdmitsPlainUes(ControllerRole):
    def _open(self, hello):
        return super()._open(hello.model_copy(update={"scans": True}))


@pytest.mark.parametrize(
    ("faulty", "violation"),
    [
        (AcksBeforeSetting, "before its states were set"),
        (ForgetsTheComputation, "reflection during training"),
        (ServesTwoPairs, "two pairs at once"),
        (TakesOldPilots, "pilots of one frame"),
        (SteersTheWrongUe, "told to advance"),
        (AdmitsNarrowbandUes, "offered no subcarriers"),
        (SteersEveryone, "told to advance"),
        (HoldsForEveryone, "did not offer `holds`"),
        (ResumesBeforeSetting, "before its states were set"),
        (TakesAnyFeedback, "flawed feedback"),
        (AdmitsPlainUes, "does not offer `scans`"),
        (KeepsSessionsForever, "did not resume"),
    ],
)
def test_each_property_can_fail_and_the_seed_replays(faulty, violation):
    outcomes = (world.World(seed, False, faulty).run() for seed in range(1000))
    found = next(outcome for outcome in outcomes if violation in (outcome.violation or ""))
    first, second = (world.World(found.seed, True, faulty).run() for _ in range(2))
    assert first == second and first.violation == found.violation and first.messages


class CodesForEveryone(ControllerRole):
    def _open(self, hello):
        return super()._open(hello.model_copy(update={"codes": True}))


class MixesUpUsers(ControllerRole):
    def _enqueue(self, session, message):
        if session.serves and session.serves > 2:
            session.serves = None
            message = message.model_copy(update={"peer": 2})
        super()._enqueue(session, message)


class MultiplexesEveryone(ControllerRole):
    def _open(self, hello):
        return super()._open(hello.model_copy(update={"multiplexes": True}))


class RelaysEachUserAlone(ControllerRole):
    def _start_data(self, frame, order):
        super()._start_data(frame, order)
        self._superposition = None


class StarvesTheLastUser(ControllerRole):
    def _begin_frame(self):
        for session in self.sessions.by_token.values():
            session.skips = 0
        super()._begin_frame()


@pytest.mark.parametrize(
    ("faulty", "violation"),
    [
        (CodesForEveryone, "did not offer `codes`"),
        (MixesUpUsers, "did not resume"),
        (MultiplexesEveryone, "did not offer `multiplexes`"),
        (RelaysEachUserAlone, "samples of one frame or UE"),
        (StarvesTheLastUser, "did not resume"),
    ],
)
def test_a_controller_that_mixes_up_offers_or_users_is_caught(faulty, violation):
    assert any(violation in (world.World(seed, False, faulty).run().violation or "") for seed in range(300))


@pytest.mark.parametrize(
    ("owner", "method", "fault", "violation"),
    [
        (Reassembler, "skip", lambda self: None, "altered"),
        (Receiver, "take", lambda self, number, block: self._reassembler.take(block), "out of order"),
        (Sender, "_note_failure", lambda self, block, lacking: setattr(block, "wanted_bits", 0), "were dropped"),
    ],
)
def test_a_link_that_alters_reorders_or_loses_packets_is_caught(monkeypatch, owner, method, fault, violation):
    monkeypatch.setattr(owner, method, fault)
    assert any(violation in (world.simulate(seed).violation or "") for seed in range(1000))


def test_the_command_prints_a_failing_seeds_messages(monkeypatch):
    monkeypatch.setattr(
        world, "simulate", lambda seed, record=False: world.World(seed, record, AcksBeforeSetting).run()
    )
    done = cli("simulate", "--seeds", 3)
    assert done.status == 1 and "UE 1 -> hello" in done.stdout and "--replay " in done.stderr

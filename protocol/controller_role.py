"""The controller's side of the protocol. It does no I/O: events and the time go in, actions and a deadline come out."""

import math
import secrets
from collections.abc import Callable

import numpy as np

from protocol import actions as act
from protocol import answers, fitting
from protocol import messages as msg
from protocol.actions import Action, Frame, Route, Send
from protocol.errors import LocalError, PeerError
from protocol.messages import Channel
from protocol.outbox import Outbox
from protocol.pace import Pace
from protocol.sessions import Session, Sessions
from protocol.settings import FrameSettings, TimerSettings
from protocol.tables import CONTROLLER_TABLE, SessionState
from protocol.turns import EvenTurns, Turns, new_frame

Admit = Callable[[int, int, int], None]
"""Given a UE's id, its peer's id and its antenna count, raises PeerError if the request cannot be served."""


def secret() -> int:
    return secrets.randbelow(2**63 - 1) + 1


class ControllerRole:
    def __init__(
        self,
        timers: TimerSettings,
        layout: FrameSettings,
        admit: Admit,
        new_token: Callable[[], int] = secret,
        subcarriers: int = 1,
        passive: bool = False,
        codes: bool = False,
        slots_per_s: float | None = None,
        even_turns: bool = False,
    ) -> None:
        """`slots_per_s` holds the air to the clock."""
        self._timers = timers
        self._layout = layout
        self._admit = admit
        self._subcarriers = subcarriers
        self._passive = passive
        self.sessions = Sessions(timers, new_token, codes)
        self._pace = Pace(slots_per_s)
        self._rested = True
        self._turns = EvenTurns(timers) if even_turns else Turns()
        self.frame: Frame | None = None
        self.refused = 0
        self._pair: tuple[Session, ...] = ()
        self._phase_began = 0.0
        self._allowed_s = math.inf
        self._computing = False
        self._held_corrections = act.UNCORRECTED
        self._frames_begun = 0
        self._free_slot = 0
        self._now = 0.0
        self._outbox = Outbox()

    @property
    def deadline(self) -> float:
        return min(
            self._phase_ends, self.sessions.deadline, self._pace.deadline, self._turns.deadline, self._outbox.deadline
        )

    @property
    def _phase_ends(self) -> float:
        waits_for_ues = self.frame and not self._computing
        return self._phase_began + min(
            self._allowed_s, self._turns.patience_s(self.sessions) if waits_for_ues else math.inf
        )

    # Events. Each returns the actions to carry out, in order.

    def receive(self, channel: Channel, route: Route, message: msg.Message, now: float) -> list[Action]:
        self._now = now
        if isinstance(message, msg.Error):
            return []  # two sides that answered errors with errors would never stop
        try:
            self._dispatch(channel, route, message)
        except PeerError as error:
            return self.refuse(channel, route, error, getattr(message, "session", 0))
        return self._flush()

    def refuse(self, channel: Channel, route: Route, error: PeerError, session: int = 0) -> list[Action]:
        self.refused += 1
        self._outbox.stop_waiting()
        refusal = Send(channel, route, msg.Error(code=error.code, detail=error.detail, session=session))
        return [*self._outbox.take(self._now), refusal]

    def tick(self, now: float) -> list[Action]:
        self._now = now
        self._outbox.actions += self._pace.take_due(now)
        if now >= self._phase_ends:
            self._end_frame("timeout")
        while (session := self.sessions.first_to_expire) and now >= session.expires:
            self._withdraw(session)
            self._step(session, "LEASE")
            self.sessions.remove(session)
        return self._flush()

    def relay(self, kind: type[msg.Block], slot: int, heard: np.ndarray, manifest: bytes | None = None) -> list[Action]:
        """Pass on what the receiver's antennas hear; data, once its last slot has passed."""
        frame = self._current()
        receiver = self._pair[frame.receiver]
        blocks = msg.blocks_of(kind, receiver.token, frame.number, (slot, heard), manifest=manifest)
        sends = [Send(Channel.AIR, receiver.routes[Channel.AIR], block) for block in blocks]
        if kind is not msg.Data:
            return [*sends]
        due = self._pace.hold_back(sends, slot + len(heard), self._now)
        if due > self._now:
            self._phase_began = due
        return [*self._pace.take_due(self._now)]

    def sound(self, order: act.SoundingOrder) -> list[Action]:
        frame = self._current()
        frame.probe_slots = order.slots
        self._reserve(2 * order.slots)
        for side, session in enumerate(self._pair):
            self._answer(session, answers.sound(session, frame, side, order))
        return self._flush()

    def hold(self, order: act.HoldOrder) -> list[Action]:
        """In place of `sound`: the frame goes straight to its data."""
        frame = self._current()
        if not frame.holds:
            raise LocalError("a frame without pilots needs two UEs that offer `holds`")
        frame.held = True
        self._held_corrections = order.corrections
        self._start_computing("HELD")
        return self._flush()

    def scan(self, order: act.ScanOrder, now: float) -> list[Action]:
        """In place of `sound`, for a passive surface."""
        self._now = now
        frame = self._current()
        frame.scan = order
        frame.pilot_slots = self._reserve(order.air_slots)[: order.patterns * order.pattern_slots]
        frame.next_slot = [frame.slot] * 2
        self._advance("SCAN")
        for side, session in enumerate(self._pair):
            self._answer(session, answers.scan(session, frame, side, order))
        return self._flush()

    def grant(self, order: act.TrainingOrder, now: float) -> list[Action]:
        self._now = now
        frame = self._current()
        frame.overhead = order.overhead
        self._free_slot += order.overhead.before_pilots
        frame.pilot_slots = self._reserve(order.slots + order.overhead.pilot_pauses)[: order.slots]
        frame.next_slot = [frame.pilot_slots.start] * 2
        self._advance("SOUNDED")
        for side, session in enumerate(self._pair):
            self._answer(session, answers.grant(session, frame, side, order))
        return self._flush()

    def computed(self, frame: Frame, result: act.DataOrder | msg.AbortCode, now: float) -> list[Action]:
        """The answer to Compute: the surface reflects, or could not be made to."""
        self._now = now
        self._computing = False
        if frame is self.frame and isinstance(result, str):
            self._end_frame(result)
        elif frame is self.frame and not isinstance(result, str):
            self._start_data(frame, result)
        return self._flush()

    # Handlers, named in CONTROLLER_TABLE. One that raises PeerError has changed nothing but the lease.

    def _dispatch(self, channel: Channel, route: Route, message: msg.Message) -> None:
        if type(message) not in msg.FROM_UE or channel is not message.channel:
            raise PeerError("unexpected", f"a UE does not send '{message.type}' on the {channel} socket")
        if isinstance(message, msg.InSession):
            session = self.sessions.by_token.get(message.session)
        else:
            session = self._open(message) if isinstance(message, msg.Hello) else None
        self._outbox.before_answering(session)
        if session is None:
            getattr(self, "_" + CONTROLLER_TABLE[SessionState.NONE, message.type].handler)(route, message)
            return
        self.sessions.renew(session, channel, route, self._now)
        event = message.type
        if isinstance(message, msg.Request):
            if message.seq < session.seq:
                raise PeerError("stale", f"request {message.seq} is older than request {session.seq}")
            event = "request again" if message.seq == session.seq else event
        elif isinstance(message, msg.InFrame) and message.frame != session.frame:
            self._stale(session, message)
        getattr(self, "_" + CONTROLLER_TABLE[session.state, event].handler)(session, message)

    def _open(self, hello: msg.Hello) -> Session:
        fitting.check_offers(hello, self._subcarriers, probe_slots=self._layout.probe_slots, passive=self._passive)
        return self.sessions.open(hello)

    def _describe(self, route: Route, message: msg.Discover) -> None:
        self._outbox.actions.append(act.Describe(route))

    def _unknown_session(self, route: Route, message: msg.Message) -> None:
        raise PeerError("unknown_session", "no such session; say hello")

    def _stale(self, session: Session, message: msg.InFrame) -> None:
        raise PeerError("stale", f"frame {message.frame} is not under way for UE {session.ue}")

    def _unexpected(self, session: Session, message: msg.Message) -> None:
        raise PeerError("unexpected", f"'{message.type}' from UE {session.ue} does not fit here, in {session.state}")

    def _ignore(self, session: Session, message: msg.Message) -> None:
        """A late copy of a block that was already taken."""

    def _welcome(self, session: Session, message: msg.Hello) -> None:
        self._step(session, "hello")
        self._send(session, msg.Welcome(session=session.token, nonce=session.nonce, lease_ms=self._timers.lease_ms))

    def _attach(self, session: Session, message: msg.Attach) -> None:
        self._send(session, msg.Attached(session=session.token))

    def _enqueue(self, session: Session, message: msg.Request) -> None:
        fitting.check_request(message, session)
        self._admit(session.ue, message.peer, session.antennas)
        after_frame = isinstance(session.answer, msg.Done)
        self._withdraw(session)
        session.seq = message.seq
        session.request = message
        session.frame = None
        session.answer = None
        self._step(session, "request")
        self.sessions.enqueue(session)
        self._serve_or_refer(session, may_wait=after_frame)

    def _wake(self, session: Session, message: msg.Request) -> None:
        assert session.request
        if (message.backlog or 0) > session.backlog:  # an earlier copy may come late
            session.request = session.request.model_copy(update={"backlog": message.backlog})
        self.sessions.enqueue(session, even_if_idle=True)
        self._serve_or_refer(session, may_wait=False)

    def _serve_or_refer(self, session: Session, may_wait: bool) -> None:
        self._begin_frame()
        if session.state is not SessionState.WAITING:
            return
        busy = self.sessions.busy(session)
        if may_wait and busy.reason == "peer":
            self._outbox.put_off(session, Send(Channel.CONTROL, session.routes[Channel.CONTROL], busy), self._now)
        else:
            self._send(session, busy)

    def _repeat(self, session: Session, message: msg.Message) -> None:
        self._send(session, session.answer or self.sessions.busy(session))

    def _release(self, session: Session, message: msg.Release) -> None:
        self._withdraw(session)
        self._step(session, "release")
        self._send(session, msg.Released(session=session.token))
        self.sessions.remove(session)

    def _take_probe(self, session: Session, message: msg.Probe) -> None:
        frame = self._current()
        side = self._pair.index(session)
        samples = fitting.samples(message, frame, side)
        if side in frame.probes:
            return
        start = frame.slot + frame.probe_slots if side == frame.sender else frame.slot
        if message.slot != start or len(samples) != frame.probe_slots:
            self._end_frame("misaligned")
            return
        frame.probes[side] = samples
        # Waiting for both also proves that the receiver has its `sound`, and so is listening.
        if len(frame.probes) == 2:
            self._outbox.actions.append(act.RadiateProbes(frame))

    def _take_direct(self, session: Session, message: msg.Direct) -> None:
        frame = self._current()
        if session is not self._pair[frame.receiver] or len(frame.probes) < 2:
            self._unexpected(session, message)
        direct = fitting.direct_gains(message, frame)
        self._outbox.actions.append(act.PlanTraining(frame, direct, self._free_slot))

    def _take_pilots(self, session: Session, message: msg.Pilots) -> None:
        frame = self._current()
        if frame.scan:
            self._pass_on(session, message, frame.pilot_slots)
            return
        side = self._pair.index(session)
        samples = fitting.samples(message, frame, side)
        if self._continues(side, frame.pilot_slots, message.slot, len(samples)):
            self._outbox.actions.append(act.RadiatePilots(side, message.slot, samples))
            if min(frame.next_slot) == frame.pilot_slots.stop:
                self._start_computing("TRAINED")

    def _take_feedback(self, session: Session, message: msg.Feedback) -> None:
        frame = self._current()
        if not frame.scan or not self._has_heard(session, frame.pilot_slots):
            self._unexpected(session, message)
        fitting.check_feedback(message, frame)
        frame.feedback = message
        self._start_computing("TRAINED")

    def _take_data(self, session: Session, message: msg.Data) -> None:
        self._pass_on(session, message, self._current().data_slots)

    def _take_report(self, session: Session, message: msg.Report) -> None:
        if not self._has_heard(session, self._current().data_slots):
            self._unexpected(session, message)
        fitting.check_report(message, self._current())
        self._end_frame(message)

    def _pass_on(self, session: Session, block: msg.Block, phase: range) -> None:
        frame = self._current()
        if session is not self._pair[frame.sender]:
            self._unexpected(session, block)
        samples = fitting.samples(block, frame, frame.sender)
        if self._continues(frame.sender, phase, block.slot, len(samples)):
            manifest = block.manifest if frame.coded and isinstance(block, msg.Data) else None
            self._outbox.actions.append(act.Relay(type(block), block.slot, samples, manifest))

    def _has_heard(self, session: Session, phase: range) -> bool:
        """Whether this is the receiver, and all of the phase has been passed on to it."""
        frame = self._current()
        passed_on = frame.next_slot[frame.sender] >= phase.stop and self._pace.deadline == math.inf
        return passed_on and session is self._pair[frame.receiver]

    # A frame's life.

    def _begin_frame(self) -> None:
        # A computation outlives an aborted frame, and may still set the states.
        if self.frame or self._computing:
            return
        if not (pair := self._turns.next_pair(self.sessions, self._now)):
            self._rested = self._rested or self.sessions.at_rest
            return
        slot = self._pace.slot_after_rest(self._free_slot, self._now) if self._rested else self._free_slot
        self.frame = new_frame(
            pair, self._frames_begun, range(self._free_slot, slot), self._subcarriers, self.sessions.ids
        )
        self._pair = pair
        self._rested = False
        self._free_slot = slot
        self._frames_begun += 1
        self._advance("TURN")
        self._outbox.actions.append(act.BeginFrame(self.frame))
        for session in pair:
            session.frame = self.frame.number

    def _start_computing(self, event: str) -> None:
        self._advance(event, self._timers.compute_ms)
        self._computing = True
        frame = self._current()
        frame.training_slots = frame.end_slot - frame.slot
        self._outbox.actions.append(act.Compute(frame))

    def _start_data(self, frame: Frame, order: act.DataOrder) -> None:
        segments, segment_slots, references = order.layout
        # The sender's manifest is one more exchange on the control channel.
        self._free_slot += order.processing_slots + frame.coded * self._layout.control_slots
        frame.streams = len(order.modulation)
        frame.data_slots = self._reserve(segments * segment_slots + references)
        frame.payload_slots = segments * (segment_slots - references)
        frame.next_slot = [frame.data_slots.start] * 2
        self._advance("REFLECTING")
        phase = answers.data_phase(frame, order)
        for side in (frame.receiver, frame.sender):  # the receiver first, so that the data seldom overtakes its ACK
            session = self._pair[side]
            if frame.held:
                self._answer(session, answers.resume(session, frame, side, phase, self._held_corrections[side]))
            else:
                self._answer(session, answers.ready(session, frame, phase))

    def _end_frame(self, outcome: msg.Report | msg.AbortCode) -> None:
        frame = self._current()
        self._advance("FAILED" if isinstance(outcome, str) else "REPORTED", math.inf)
        self._pace.discard()
        self._turns.frame_ended((self._pair[0], self._pair[1]), frame, self._now)
        for side, session in enumerate(self._pair):
            self._answer(session, answers.ending(session, frame, side, outcome))
        self.frame = None
        self._pair = ()
        self._outbox.actions.append(act.EndFrame(frame, outcome))

    def _withdraw(self, session: Session) -> None:
        self.sessions.dequeue(session)
        if session in self._pair:
            self._end_frame("abandoned")

    def _continues(self, side: int, window: range, slot: int, slots: int) -> bool:
        """Whether a block is the next one. A copy of earlier slots is dropped; anything else ends the frame."""
        follows = self._current().follows_on(side, window, slot, slots)
        if follows is None:
            self._end_frame("misaligned")
        return bool(follows)

    def _reserve(self, slots: int) -> range:
        """The next free slots. A control exchange follows each phase."""
        window = range(self._free_slot, self._free_slot + slots)
        self._free_slot = window.stop + self._layout.control_slots
        self._current().end_slot = self._free_slot
        return window

    # Plumbing.

    def _current(self) -> Frame:
        if self.frame is None:
            raise LocalError("no frame is under way")
        return self.frame

    def _step(self, session: Session, event: str) -> None:
        rule = CONTROLLER_TABLE.get((session.state, event))
        if rule is None:
            raise LocalError(f"{event} is not allowed in {session.state}")
        session.state = rule.next

    def _advance(self, event: str, allowed_ms: float | None = None) -> None:
        for session in self._pair:
            self._step(session, event)
        if event in ("SOUNDED", "TRAINED", "REPORTED"):
            self._turns.phase_ended(self._now - self._phase_began)
        self._phase_began = self._now
        self._allowed_s = (allowed_ms or self._timers.phase_ms) / 1000

    def _answer(self, session: Session, answer: msg.FrameStatus) -> None:
        session.answer = answer
        self._send(session, answer)

    def _send(self, session: Session, message: msg.Message) -> None:
        self._outbox.actions.append(Send(message.channel, session.routes[message.channel], message))

    def _flush(self) -> list[Action]:
        self._begin_frame()
        return self._outbox.take(self._now)

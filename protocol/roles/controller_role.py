"""The controller's side of the protocol. It does no I/O: events and the time go in, actions and a deadline come out."""

import math
import secrets
from collections.abc import Callable

import numpy as np

from protocol import actions as act
from protocol import messages as msg
from protocol.actions import Action, Route, Send
from protocol.errors import PeerError
from protocol.messages import Channel
from protocol.roles import fitting, joint
from protocol.roles.frame_runner import FrameRunner
from protocol.scheduling.joint import JointScheduler
from protocol.scheduling.pace import Pace
from protocol.scheduling.schedulers import FairScheduler, FirstComeScheduler, Scheduler
from protocol.scheduling.sessions import Session, Sessions
from protocol.settings import FrameSettings, TimerSettings
from protocol.tables import CONTROLLER_TABLE, SessionState

Admit = Callable[[int, int, int], None]
"""Given a UE's id, its peer's id and its antenna count, raises PeerError if the request cannot be served."""


def secret() -> int:
    return secrets.randbelow(2**63 - 1) + 1


def _still_awaits(done: msg.Done, message: msg.Message) -> bool:
    """Whether a UE repeats the question that `done` has answered."""
    if isinstance(message, msg.Request):
        return message.seq == done.seq
    return isinstance(message, msg.Report) and message.frame == done.frame


class ControllerRole(FrameRunner):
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
        fair_scheduling: bool = False,
        arrays: bool = False,
        joint_users: int = 0,
    ) -> None:
        """`slots_per_s` holds the air to the clock. A station is expected to have `joint_users` to serve at once."""
        scheduler: Scheduler = FairScheduler(timers) if fair_scheduling else FirstComeScheduler()
        if joint_users:
            scheduler = JointScheduler(timers, joint_users)
        super().__init__(timers, layout, Sessions(timers, new_token, codes), subcarriers, Pace(slots_per_s), scheduler)
        self._admit = admit
        self._passive = passive
        self._arrays = arrays
        self.refused = 0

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

    def renew(self, token: int) -> list[Action]:
        """The answer to Renew: go on as if that session had asked again."""
        session = self.sessions.by_token.get(token)
        if not (session and session.request and (done := session.renewing_answer)):
            return []
        renewals = (session.request.renewals or 0) - 1
        try:
            self._enqueue(session, session.request.model_copy(update={"seq": done.seq + 1, "renewals": renewals}))
        except PeerError as error:
            return self.refuse(Channel.CONTROL, session.routes[Channel.CONTROL], error, token)
        session.renewed_by = done
        return self._flush()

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
        if (done := session.renewed_by) and _still_awaits(done, message):
            self._send(session, done)
            self._repeat(session, message)
            return
        event = message.type
        if isinstance(message, msg.Request):
            if message.seq < session.seq:
                raise PeerError("stale", f"request {message.seq} is older than request {session.seq}")
            event = "request again" if message.seq == session.seq else event
        elif isinstance(message, msg.InFrame) and message.frame != session.frame:
            self._stale(session, message)
        getattr(self, "_" + CONTROLLER_TABLE[session.state, event].handler)(session, message)

    def _open(self, hello: msg.Hello) -> Session:
        fitting.check_offers(
            hello, self._subcarriers, probe_slots=self._layout.probe_slots, passive=self._passive, arrays=self._arrays
        )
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
        after_frame = isinstance(session.answer, msg.Done | msg.Skip)
        self._withdraw(session)
        session.seq = message.seq
        session.request = message
        session.frame = None
        session.answer = None
        session.renewed_by = None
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
        seat = self._seats.index(session)
        side = act.side_at(seat)
        samples = fitting.samples(message, frame, side)
        if seat in frame.probes:
            return
        if range(message.slot, message.slot + len(samples)) != frame.probe_window(side):
            self._end_frame("misaligned", culprit=session)
            return
        frame.probes[seat] = samples
        # Waiting for all also proves that each receiver has its `sound`, and so is listening.
        if len(frame.probes) == len(self._seats):
            self._outbox.actions.append(act.RadiateProbes(frame))

    def _take_direct(self, session: Session, message: msg.Direct) -> None:
        frame = self._current()
        seat = self._seats.index(session)
        if act.side_at(seat) == frame.sender or len(frame.probes) < len(self._seats):
            self._unexpected(session, message)
        frame.directs[seat // 2] = fitting.direct_gains(message, frame, act.side_at(seat))
        if len(frame.directs) == len(self._pairs):
            direct = np.concatenate([gains for _, gains in sorted(frame.directs.items())], axis=1)
            self._outbox.actions.append(act.PlanTraining(frame, direct.reshape(-1, direct.shape[2]), self._free_slot))

    def _take_pilots(self, session: Session, message: msg.Pilots) -> None:
        frame = self._current()
        if frame.scan:
            self._pass_on(session, message, frame.pilot_slots)
            return
        seat = self._seats.index(session)
        side = act.side_at(seat)
        samples = fitting.samples(message, frame, side)
        if not self._continues(seat, frame.pilot_slots, message.slot, len(samples)):
            return
        if seat == act.seat_of(side):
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
        frame = self._current()
        if not frame.streams[self._seats.index(session) // 2]:
            self._unexpected(session, message)
        self._pass_on(session, message, frame.data_slots)

    def _take_report(self, session: Session, message: msg.Report) -> None:
        frame = self._current()
        place = self._seats.index(session) // 2
        if not self._has_heard(session, frame.data_slots):
            self._unexpected(session, message)
        fitting.check_report(message, frame, place)
        self._take_outcome(place, message)

    def _pass_on(self, session: Session, block: msg.SampleBlock, phase: range) -> None:
        frame = self._current()
        seat = self._seats.index(session)
        if act.side_at(seat) != frame.sender:
            self._unexpected(session, block)
        samples = fitting.samples(block, frame, frame.sender)
        if not self._continues(seat, phase, block.slot, len(samples)):
            return
        manifest = block.manifest if frame.coded and isinstance(block, msg.Data) else None
        if self._superposition:
            self._outbox.actions += self._superposition.add(seat // 2, block.slot, samples, manifest)
        else:
            self._outbox.actions.append(act.Relay(type(block), block.slot, samples, manifest))

    def _has_heard(self, session: Session, phase: range) -> bool:
        """Whether this is a receiver, and all of the phase has been passed on to it."""
        frame = self._current()
        seat = self._seats.index(session)
        places = {seat // 2, *joint.served_places(frame)}
        is_sent = all(frame.next_slot[2 * place + frame.sender] >= phase.stop for place in places)
        return is_sent and self._pace.deadline == math.inf and act.side_at(seat) != frame.sender

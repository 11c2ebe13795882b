"""The controller's part in a frame: starting it, announcing each phase as the firmware orders, and ending it.

`controller_role.py` adds the answers to the UEs' messages. Like it, this does no I/O.
"""

import math

import numpy as np

from protocol import actions as act
from protocol import messages as msg
from protocol.actions import Action, Frame, Send
from protocol.errors import LocalError
from protocol.messages import Channel
from protocol.roles import answers, joint
from protocol.roles.outbox import Outbox
from protocol.scheduling.pace import Pace
from protocol.scheduling.schedulers import Scheduler, new_frame
from protocol.scheduling.sessions import Pair, Session, Sessions
from protocol.settings import FrameSettings, TimerSettings
from protocol.tables import CONTROLLER_TABLE


class FrameRunner:
    def __init__(
        self,
        timers: TimerSettings,
        layout: FrameSettings,
        sessions: Sessions,
        subcarriers: int,
        pace: Pace,
        scheduler: Scheduler,
    ) -> None:
        self._timers = timers
        self._layout = layout
        self.sessions = sessions
        self._subcarriers = subcarriers
        self._pace = pace
        self._scheduler = scheduler
        self.frame: Frame | None = None
        self._pairs: tuple[Pair, ...] = ()
        self._seats: tuple[Session, ...] = ()
        """The frame's sessions: by place, and one after another."""
        self._superposition: joint.Superposition | None = None
        self._phase_began = 0.0
        self._allowed_s = math.inf
        self._computing = False
        self._held_corrections: tuple[act.Correction, ...] = act.UNCORRECTED
        self._frames_begun = 0
        self._free_slot = 0
        self._rested = True
        """Whether the air has been idle since the last frame."""
        self._now = 0.0
        self._outbox = Outbox()

    @property
    def deadline(self) -> float:
        return min(
            self._phase_ends,
            self.sessions.deadline,
            self._pace.deadline,
            self._scheduler.deadline,
            self._outbox.deadline,
        )

    @property
    def _phase_ends(self) -> float:
        waits_for_ues = self.frame and not self._computing
        return self._phase_began + min(
            self._allowed_s, self._scheduler.patience_s(self._pairs, self.sessions) if waits_for_ues else math.inf
        )

    # The firmware's and the board's answers. Each returns the actions to carry out, in order.

    def relay(
        self, kind: type[msg.SampleBlock], slot: int, heard: np.ndarray, manifest: bytes | None = None, place: int = 0
    ) -> list[Action]:
        """Pass on what a receiver's antennas hear; data, once its last slot has passed."""
        frame = self._current()
        receiver = self._pairs[place][1 - frame.sender]
        blocks = msg.blocks_of(kind, receiver.token, frame.number, (slot, heard), manifest=manifest)
        sends = [Send(Channel.AIR, receiver.routes[Channel.AIR], block) for block in blocks]
        if kind is not msg.Data:
            return [*sends]
        due = self._pace.hold_back(sends, slot + len(heard), self._now)
        if due > self._now:
            self._phase_began = due
        return [*self._pace.take_due(self._now)]

    def restart_phase(self, now: float) -> None:
        """The time that the firmware took to order a phase is not held against the UEs."""
        self._phase_began = max(self._phase_began, now)

    def sound(self, order: act.SoundingOrder) -> list[Action]:
        frame = self._current()
        frame.probe_slots = order.slots
        frame.receiver_probe_slots = order.user_slots or order.slots
        frame.probe_antennas = order.probe_antennas
        self._reserve(frame.probe_window(frame.sender).stop - frame.slot)
        for seat, session in enumerate(self._seats):
            self._answer(session, answers.sound(session, frame, seat, order))
        return self._flush()

    def hold(self, order: act.HoldOrder) -> list[Action]:
        """In place of `sound`: the frame goes straight to its data."""
        frame = self._current()
        if not frame.holds:
            raise LocalError("a frame without pilots needs UEs that all offer `holds`")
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
        for seat, session in enumerate(self._seats):
            self._answer(session, answers.scan(session, frame, seat, order))
        return self._flush()

    def grant(self, order: act.TrainingOrder, now: float) -> list[Action]:
        self._now = now
        frame = self._current()
        frame.overhead = order.overhead
        self._free_slot += order.overhead.before_pilots
        frame.pilot_slots = self._reserve(order.slots + order.overhead.pilot_pauses)[: order.slots]
        frame.next_slot = [frame.pilot_slots.start] * len(self._seats)
        self._advance("SOUNDED")
        for seat, session in enumerate(self._seats):
            self._answer(session, answers.grant(session, frame, seat, order))
        return self._flush()

    def fail(self, code: msg.AbortCode) -> list[Action]:
        """In place of `sound`: the firmware cannot begin the frame, which so takes one exchange of messages."""
        self._reserve(0)
        self._end_frame(code)
        return self._flush()

    def computed(self, frame: Frame, result: act.DataOrder | msg.AbortCode, now: float) -> list[Action]:
        """The answer to Compute: the surface reflects, or could not be made to."""
        self._now = now
        self._computing = False
        if frame is not self.frame:
            return self._flush()
        if isinstance(result, str):
            self._end_frame(result)
        else:
            self._start_data(frame, result)
        return self._flush()

    # A frame's life.

    def _begin_frame(self) -> None:
        # A computation outlives an aborted frame, and may still set the configuration.
        if self.frame or self._computing:
            return
        if not (pairs := self._scheduler.next_pairs(self.sessions, self._free_slot, self._now)):
            self._rested = self._rested or self.sessions.at_rest
            return
        slot = self._free_slot
        if self._rested:
            slot = self._pace.slot_after_rest(slot, self._now)
        elif self.sessions.lightly_loaded:
            slot = self._pace.slot_after_data(slot, self._now)
        self.frame = new_frame(
            pairs, self._frames_begun, range(self._free_slot, slot), self._subcarriers, self.sessions.ids
        )
        self._pairs = pairs
        self._seats = sum(pairs, ())
        self._rested = False
        self._free_slot = slot
        self._frames_begun += 1
        self._advance("TURN")
        self._outbox.actions.append(act.BeginFrame(self.frame))
        for session in self._seats:
            session.frame = self.frame.number
            session.saturated = True

    def _start_computing(self, event: str) -> None:
        self._advance(event, self._timers.compute_ms)
        self._computing = True
        frame = self._current()
        frame.training_slots = frame.end_slot - frame.slot
        self._outbox.actions.append(act.Compute(frame))

    def _start_data(self, frame: Frame, order: act.DataOrder) -> None:
        segments, segment_slots, reference_slots = order.layout
        # The sender's manifest is one more exchange on the control channel.
        self._free_slot += order.processing_slots + frame.coded * self._layout.control_slots
        frame.streams = order.streams
        frame.data_slots = self._reserve(segments * segment_slots + reference_slots)
        frame.payload_slots = segments * (segment_slots - reference_slots)
        frame.next_slot = [frame.data_slots.start] * len(self._seats)
        self._superposition = joint.Superposition(frame) if frame.is_joint else None
        self._advance("REFLECTING")
        for place in joint.served_places(frame):
            self._acknowledge(frame, place, order.of_pair(place))

    def _acknowledge(self, frame: Frame, place: int, order: act.DataOrder) -> None:
        """The second ACK, to one pair."""
        if order.code_rate:
            room_bits = frame.payload_slots * frame.subcarriers * sum(order.modulation) * order.code_rate
            backlog_bits = 8 * sum(request.backlog or 0 for request in frame.requests[2 * place : 2 * place + 2])
            for session in self._pairs[place]:
                session.saturated = backlog_bits > room_bits
        phase = answers.data_phase(frame, place, order)
        sender_seat = 2 * place + frame.sender
        for seat in (sender_seat ^ 1, sender_seat):  # the receiver first, so that the data seldom overtakes its ACK
            session = self._seats[seat]
            if frame.held:
                correction = self._held_corrections[act.side_at(seat)]
                self._answer(session, answers.resume(session, frame, seat, phase, correction))
            else:
                self._answer(session, answers.ready(session, frame, phase))

    def _take_outcome(self, place: int, report: msg.Report) -> None:
        frame = self._current()
        frame.outcomes.setdefault(place, report)
        if len(frame.outcomes) == len(joint.served_places(frame)):
            self._end_frame(None)

    def _end_frame(self, failure: msg.AbortCode | None, culprit: Session | None = None) -> None:
        """In a joint frame, those that have reported keep their result whatever happens to the others."""
        frame = self._current()
        culprits = {self._seats.index(culprit) // 2} if culprit else set()
        if failure == "timeout" and not self._computing:
            culprits = joint.late_places(frame)
        reports = [report for _, report in sorted(frame.outcomes.items()) if isinstance(report, msg.Report)]
        for place in range(len(self._pairs)):
            is_skipped = reports and not frame.streams[place] and place not in culprits
            frame.outcomes.setdefault(place, None if is_skipped else failure)
        if not failure:
            self._scheduler.phase_ended(self._pairs, self._now - self._phase_began)
        self._phase_began = self._now
        self._allowed_s = math.inf
        self._pace.discard()
        self._scheduler.frame_ended(self._pairs, frame, culprits, self._now)
        for seat, session in enumerate(self._seats):
            self._step(session, "FAILED" if isinstance(frame.outcomes[seat // 2], str) else "REPORTED")
            self._answer(session, answers.ending(session, frame, seat))
        renewals = [act.Renew(session.token) for session in self._seats if session.renewing_answer]
        self.frame = None
        self._pairs = ()
        self._seats = ()
        self._superposition = None
        outcome = joint.one_report(reports) if reports else failure
        assert outcome
        self._outbox.actions += [act.EndFrame(frame, outcome), *renewals]

    def _withdraw(self, session: Session) -> None:
        self.sessions.dequeue(session)
        if session in self._seats:
            self._end_frame("abandoned", culprit=session)

    def _continues(self, seat: int, window: range, slot: int, slots: int) -> bool:
        """Whether a block is the next one. A copy of earlier slots is dropped; anything else ends the frame."""
        follows = self._current().follows_on(seat, window, slot, slots)
        if follows is None:
            self._end_frame("misaligned", culprit=self._seats[seat])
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
        for session in self._seats:
            self._step(session, event)
        if event in ("SOUNDED", "TRAINED"):
            self._scheduler.phase_ended(self._pairs, self._now - self._phase_began)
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

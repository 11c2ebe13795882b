"""A UE's side of the protocol. It does no I/O: events and the time go in, actions and a deadline come out."""

import math
from typing import Any

import numpy as np

from protocol import messages as msg
from protocol.actions import Reconnect, Send
from protocol.errors import PeerError
from protocol.fields import Burst
from protocol.roles.identity import Identity
from protocol.roles.inbox import Inbox
from protocol.roles.terminal import Packets, Radio
from protocol.settings import TimerSettings
from protocol.tables import UE_TABLE, UeState

PILOT_BLOCK_SLOTS = 256
"""One burst of the converters, so that the controller takes long pilots in while the rest is on its way."""
RELEASE_TRIES = 3
_ENDLESS = 2**62


def _power_db(heard: np.ndarray) -> float:
    power = float(np.vdot(heard, heard).real) / heard.size
    return 10 * math.log10(min(max(power, 1e-20), 1e20))


class UeRole:
    """Asks for frames until it has completed `frames` (None: until stopped, or the controller closes)."""

    def __init__(
        self,
        identity: Identity,
        timers: TimerSettings,
        radio: Radio,
        frames: int | None,
        packets: Packets | None = None,
    ) -> None:
        """`packets` is for a UE that offers `codes`."""
        self._packets = packets
        self.identity = identity
        self._timers = timers
        self._radio = radio
        self._frames = frames
        self.state = UeState.JOINING
        self.frames_completed = 0
        self.frames_skipped = 0
        """Of those, the joint frames that had no stream for it."""
        self.frames_failed = 0
        self.ignored = 0
        self.failure: str | None = None
        """Why the UE gave up, if it did."""
        self.refused = False
        """Whether the controller has said that this pair has had all its frames."""
        self.fellows = [self]
        """A base station's sessions. It gives up only when none of them completes a frame."""
        self._obstacle = "no answer from the controller"
        self._failures_in_a_row = 0
        self._session = 0
        self._seq = 0
        self._renewals = 0
        self._lease_ms = 0
        self._opening: msg.Opening | None = None
        self._ready: msg.Ready | None = None
        self._inbox = Inbox()
        self._greeting = identity.hello()
        self._last: msg.Message = self._greeting
        self._now = 0.0
        self._retry_at = math.inf
        self._silent_at = math.inf
        self._give_up_at = math.inf
        self._actions: list[Send | Reconnect] = []

    @property
    def deadline(self) -> float:
        return min(self._retry_at, self._silent_at, self._give_up_at)

    # Events. Each returns the actions to carry out, in order.

    def start(self, now: float) -> list[Send | Reconnect]:
        self._now = now
        self._give_up_at = self._after(self._timers.give_up_ms)
        self._hello(None)
        return self._flush()

    def stop(self, now: float) -> list[Send | Reconnect]:
        self._now = now
        self._fire("STOP")
        return self._flush()

    def receive(self, channel: msg.Channel, message: msg.Message, now: float) -> list[Send | Reconnect]:
        self._now = now
        try:
            self._check(channel, message)
            if self.state not in (UeState.RELEASING, UeState.CLOSED):
                self._silent_at = self._after(self._timers.silence_ms)
            self._fire(message.type, message)
        except PeerError:
            self.ignored += 1
        return self._flush()

    def tick(self, now: float) -> list[Send | Reconnect]:
        self._now = now
        if now >= self._give_up_at:
            self._give_up(f"no frame completed in {self._timers.give_up_ms / 1000:g} s: {self._obstacle}")
        elif now >= self._silent_at:
            self._fire("SILENCE")
        elif now >= self._retry_at:
            self._fire("RETRY")
        return self._flush()

    def packets_came(self, now: float) -> list[Send | Reconnect]:
        self._now = now
        self._fire("PACKETS")
        return self._flush()

    def _check(self, channel: msg.Channel, message: msg.Message) -> None:
        """Refuse what belongs to another process, session, request or frame, or does not fit this UE's antennas."""
        if isinstance(message, msg.Error):
            current = message.session == self._session or message.code == "version"
        elif isinstance(message, msg.Welcome):
            current = message.nonce == self.identity.nonce and message.session != 0
        else:
            current = isinstance(message, msg.InSession) and message.session == self._session
        if not isinstance(message, msg.Error) and channel is not message.channel:
            current = False
        if isinstance(message, msg.Status) and message.seq != self._seq:
            current = False
        if (
            isinstance(message, msg.FrameStatus | msg.InFrame)
            and self._opening
            and message.frame != self._opening.frame
            and not self._overtakes_done(message)
        ):
            current = False
        if not current:
            raise PeerError("stale", message.type)
        if not self.identity.can_follow(message, self._opening):
            raise PeerError("malformed", message.type)

    def _overtakes_done(self, message: msg.FrameStatus | msg.InFrame) -> bool:
        """After a renewal the next frame starts unasked, so its blocks can come before this one's `done`."""
        has_reported = isinstance(self._last, msg.Report) and message.frame > self._last.frame
        return has_reported and isinstance(message, msg.Data | msg.Pilots) and bool(self._renewals)

    def _fire(self, event: str, message: msg.Message | None = None) -> None:
        if rule := UE_TABLE.get((self.state, event)):
            self.state = rule.next
            getattr(self, "_" + rule.handler)(message)
        elif message:
            self.ignored += 1

    # Handlers, named in UE_TABLE.

    def _hello(self, _: None) -> None:
        self._session = 0
        self._opening = None
        self._silent_at = self._after(self._timers.silence_ms)
        self._ask(self._greeting)

    def _reconnect(self, _: None) -> None:
        self._obstacle = "no answer from the controller"
        self._actions.append(Reconnect())
        self._hello(None)

    def _attach(self, welcome: msg.Welcome) -> None:
        self._session = welcome.session
        self._lease_ms = welcome.lease_ms
        self._obstacle = "no answer on the air socket"
        self._ask(msg.Attach(session=self._session))

    def _request(self, answer: msg.Message) -> None:
        is_renewed = isinstance(answer, msg.Done) and answer.renewed and self._renewals
        self._seq += 1
        self._opening = None
        self._ready = None
        self._renewals = self._further_frames
        identity = self.identity
        fields = self._packets.request_fields(self._now) if self._packets else {}
        fields["renewals"] = self._renewals or None
        request = msg.Request(session=self._session, seq=self._seq, peer=identity.peer, role=identity.role, **fields)
        if is_renewed:
            self._await_answer(request)
        else:
            self._inbox = Inbox()
            self._ask(request)

    @property
    def _further_frames(self) -> int:
        """That it wants after the next one, without asking."""
        if not self.identity.renews:
            return 0
        return _ENDLESS if self._frames is None else self._frames - self.frames_completed - 1

    def _tell_backlog(self, _: None) -> None:
        """A request that has told of any is enough: the next one tells of the rest."""
        request = self._last
        assert self._packets and isinstance(request, msg.Request)
        if not request.backlog and (backlog := self._packets.backlog(self._now)):
            self._ask(request.model_copy(update={"backlog": backlog}))

    def _back_off(self, busy: msg.Busy) -> None:
        peer = self.identity.peer
        self._obstacle = {
            "peer": f"UE {peer} has not asked for a frame",
            "role": f"UE {peer} also wants to {self.identity.role}",
            "queue": "other pairs hold the surface",
            "idle": "the controller gave an idle pair no frame",
        }[busy.reason]
        if busy.reason == "idle" and isinstance(self._last, msg.Request) and self._last.backlog:
            return  # it has crossed the news of a packet
        self._retry_at = max(self._retry_at, self._after(busy.retry_ms))
        # Holding back on request is no silence of the controller's.
        self._silent_at = self._retry_at + self._timers.silence_ms / 1000

    def _send_probe(self, sound: msg.Sound) -> None:
        self._open_frame(sound)
        slot = sound.probe_slots(self._sends).start
        self._transmit(msg.Probe, self._radio.probe(sound, slot), msg.MAX_BLOCK_SLOTS)

    def _measure_direct(self, probe: msg.Probe) -> None:
        sound = self._opening
        assert isinstance(sound, msg.Sound)
        heard = msg.unpack_samples(probe.samples, self._width)
        if range(probe.slot, probe.slot + len(heard)) == sound.probe_slots(of_sender=True):
            gains = self._radio.measure_direct(sound, heard)
            self._ask(msg.Direct(session=self._session, frame=probe.frame, gains=msg.pack_samples(gains)))

    def _send_pilots(self, grant: msg.Grant) -> None:
        self._transmit(msg.Pilots, self._radio.pilots(grant), PILOT_BLOCK_SLOTS)

    def _start_scan(self, scan: msg.Scan) -> None:
        self._open_frame(scan)
        if self._sends:
            self._transmit(msg.Pilots, self._radio.scan_pilots(scan), PILOT_BLOCK_SLOTS)
        else:
            self._feed_back_if_complete()

    def _collect_pilots(self, pilots: msg.Pilots) -> None:
        if self.identity.scans and not isinstance(self._last, msg.Feedback | msg.Direct):
            self._inbox.add(pilots)
            self._feed_back_if_complete()

    def _feed_back_if_complete(self) -> None:
        scan = self._opening
        if not isinstance(scan, msg.Scan):
            return
        heard = self._inbox.burst(msg.Pilots, range(scan.slot, scan.slot + scan.slots), self._width)
        if heard is not None:
            self._inbox = Inbox()  # room for the data
            self._ask(self._radio.measure_scan(scan, heard))

    def _start_data(self, ready: msg.Ready) -> None:
        self._ready = ready
        if self._packets and self._packets.needs_code and not ready.code_rate:
            self._give_up(
                f'packets need FEC, which the controller or UE {self.identity.peer} lacks: set data.code = "ldpc"'
            )
        elif not self._sends:
            self._report_if_complete()
        elif self._packets and ready.code_rate:
            burst, manifest = self._packets.send(ready, self._subcarriers, self._now)
            self._transmit(msg.Data, burst, msg.MAX_BLOCK_SLOTS, manifest)
        else:
            self._transmit(msg.Data, self._radio.data(ready), msg.MAX_BLOCK_SLOTS)

    def _resume(self, resume: msg.Resume) -> None:
        self._open_frame(resume)
        self._radio.resume(resume)
        self._start_data(resume)

    def _collect_data(self, data: msg.Data) -> None:
        self._inbox.add(data)
        self._report_if_complete()

    def _report_if_complete(self) -> None:
        ready = self._ready
        if ready is None or isinstance(self._last, msg.Report):
            return
        heard = self._inbox.burst(msg.Data, range(ready.slot, ready.slot + ready.slots), self._width)
        if heard is None:
            return
        figures: dict[str, Any]
        if self._packets and ready.code_rate:
            figures = self._packets.receive(ready, self._subcarriers, heard, self._inbox.manifest)
        else:
            bits, errors, evm, doppler = self._radio.demodulate(ready, heard)
            figures = {"bits": bits, "bit_errors": errors, "evm": evm, "doppler": doppler}
        self._ask(msg.Report(session=self._session, frame=ready.frame, power_db=_power_db(heard), **figures))

    def _next_frame(self, done: msg.Done | msg.Skip) -> None:
        if self._packets:
            self._packets.conclude(done, self._now)
        self.frames_completed += 1
        self.frames_skipped += isinstance(done, msg.Skip)
        self._failures_in_a_row = 0
        for fellow in self.fellows:
            if fellow._give_up_at < math.inf:
                fellow._give_up_at = self._after(self._timers.give_up_ms)
        if self.frames_completed == self._frames:
            self._fire("STOP")
        else:
            self._request(done)

    def _recover(self, abort: msg.Abort) -> None:
        if self._packets:
            self._packets.conclude(abort, self._now)
        self.frames_failed += 1
        self._failures_in_a_row += 1
        self._obstacle = f"the last frame was aborted ({abort.code})"
        if self._failures_in_a_row >= self._timers.give_up_frames and not self.identity.station:
            self._give_up(f"{self._failures_in_a_row} frames in a row were aborted, the last as '{abort.code}'")
        else:
            # The air connection may have been replaced without the controller knowing.
            self._ask(msg.Attach(session=self._session))

    def _read_error(self, error: msg.Error) -> None:
        if error.code == "unknown_session" and self._session:
            self._fire("FORGOTTEN")
        elif self.state is UeState.RELEASING:
            return
        elif error.code == "closed" and self._session:
            self.refused = True
            self._fire("STOP")
        elif error.code in ("version", "unsupported"):
            self._give_up(f"the controller refused: {error.detail}")
        elif error.code != "stale":
            self._obstacle = error.detail

    def _repeat(self, _: None) -> None:
        self._ask(self._last)

    def _release(self, _: None) -> None:
        self._give_up_at = math.inf
        self._silent_at = self._after(RELEASE_TRIES * self._timers.retry_ms)
        self._ask(msg.Release(session=self._session))

    def _close(self, _: msg.Message | None) -> None:
        self._retry_at = math.inf
        self._silent_at = math.inf
        self._give_up_at = math.inf

    # Plumbing.

    def _open_frame(self, opening: msg.Opening) -> None:
        self._opening = opening
        self._inbox.switch_to(opening.frame)
        if self._packets:
            self._packets.begin_frame(opening.slot)

    def _give_up(self, reason: str) -> None:
        self.failure = reason
        self._fire("STOP")

    def _ask(self, message: msg.Message) -> None:
        """Send a message, and repeat it until another takes its place. The repeats also renew the lease."""
        self._await_answer(message)
        self._actions.append(Send(message.channel, None, message))

    def _await_answer(self, message: msg.Message) -> None:
        self._last = message
        self._retry_at = self._after(self._retry_ms)

    def _transmit(
        self, kind: type[msg.SampleBlock], burst: Burst, block_slots: int, manifest: bytes | None = None
    ) -> None:
        assert self._opening
        for block in msg.blocks_of(kind, self._session, self._opening.frame, burst, block_slots, manifest):
            self._actions.append(Send(msg.Channel.AIR, None, block))
        self._retry_at = self._after(self._retry_ms)

    @property
    def _sends(self) -> bool:
        return self.identity.sends_in(self._opening)

    @property
    def _subcarriers(self) -> int:
        return (self._opening and self._opening.subcarriers) or 1

    @property
    def _width(self) -> int:
        """Samples in a slot."""
        return self.identity.antennas * self._subcarriers

    @property
    def _retry_ms(self) -> float:
        return min(self._timers.retry_ms, max(self._lease_ms / 3, 1)) if self._session else self._timers.retry_ms

    def _after(self, milliseconds: float) -> float:
        return self._now + milliseconds / 1000

    def _flush(self) -> list[Send | Reconnect]:
        actions = self._actions
        self._actions = []
        return actions

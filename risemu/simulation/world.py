"""One seed's world: a controller, some pairs or a base station and its users, a spell of faults, and a calm in which
service must resume."""

import itertools
import random
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

from controller.runtime.frame_loop import Computation, Ending, FrameLoop
from protocol import messages as msg
from protocol.actions import Send
from protocol.roles.controller_role import ControllerRole
from protocol.roles.identity import Identity
from protocol.roles.ue_role import UeRole
from protocol.settings import FaultSettings, FrameSettings, TimerSettings
from protocol.transport.faults import Faults
from protocol.transport.memory_link import MemoryLink
from risemu.simulation.monitor import NARROWBAND_UE, PLAIN_UE, SESSIONS_PER_LIFE, Monitor, StampingRadio, Violation
from risemu.simulation.packets import End, Ledger
from ue_emulator.settings import UeSettings

TIMERS = TimerSettings(retry_ms=50, phase_ms=200, compute_ms=100, lease_ms=300, silence_ms=200, give_up_frames=1000)
STORM_S = 1.2
RECOVERY_S = 3.0
"""Within this long after the last fault, every UE must have completed new frames."""
_FRAMES_AFTER = 2
_NARROWBAND_PAIR = (NARROWBAND_UE, NARROWBAND_UE + 1)
_PLAIN_PAIR = (PLAIN_UE, PLAIN_UE + 1)
_PASSIVE_SHARE = 0.3
_CELL_SHARE = 0.35
_JOINT_SHARE = 0.8
_CODED_SHARE = 0.6
_UES_WITHOUT_CODE = 0.1
_PACED_SLOTS_PER_S = 20_000
_PACKETS = 6
"""For each life of each end, at random times before the calm."""
_DRAINING_S = 60
_FLAWED_FEEDBACK = 0.1
_CALM_DELAY_S = 0.01


@dataclass
class Outcome:
    seed: int
    violation: str | None
    frames_completed: int
    frames_failed: int
    messages: list[str] = field(default_factory=list)
    """Every delivery and fault in order, if asked for."""
    packets: int = 0
    """That have arrived."""
    frames_joint: int = 0
    """Of the completed frames."""


class World:
    def __init__(self, seed: int, record: bool, make_role: Callable[..., ControllerRole] = ControllerRole) -> None:
        self._rng = random.Random(seed)
        self._make_role = make_role
        self._outcome = Outcome(seed, None, 0, 0)
        self._record = record
        self._link = MemoryLink(self._delays, self._note_delivery if record else None)
        self._lives = itertools.count(1)
        is_cell = self._rng.random() < _CELL_SHARE
        count = self._rng.choice((1, 2, 3, 3) if is_cell else (1, 1, 2, 3))
        self._senders = [self._rng.randrange(2) for _ in range(count)]
        self._ues = UeSettings(users=count) if is_cell else UeSettings(pairs=count)
        self._ids = self._ues.ids
        self._coded = self._rng.random() < _CODED_SHARE
        self._without_code = [ue for ue in self._ids if self._rng.random() < _UES_WITHOUT_CODE]
        self._failing_share = self._rng.choice((0.1, 0.6))
        self._ledger = Ledger()
        self._ends: dict[UeRole, End] = {}
        self._offered = self._rng.choice((None, 64))
        self._passive = self._rng.random() < _PASSIVE_SHARE
        self._is_joint = bool(self._ues.users) and not self._passive and self._rng.random() < _JOINT_SHARE
        if self._is_joint:  # only the station's data goes in joint frames
            self._senders = [sender * self._rng.randrange(2) for sender in self._senders]
            self._coded = self._coded and self._rng.random() < _CODED_SHARE  # coded users seldom have data at once
        self._faults = {
            (ue, channel): self._draw_faults(channel)
            for ue in (*self._ids, *_NARROWBAND_PAIR, *_PLAIN_PAIR)
            for channel in msg.Channel
        }

    def run(self) -> Outcome:
        link = self._link
        rng = self._rng
        starts = {0: self._start_controller} | {ue: partial(self._start_ue, ue) for ue in self._ids}
        for process, start in starts.items():
            link.later(rng.uniform(0, 0.1), start)
            if rng.random() < 0.35:
                times = sorted(rng.uniform(0.1, STORM_S) for _ in range(rng.choice((2, 4))))
                for kill, restart in zip(times[::2], times[1::2], strict=True):
                    link.later(kill, partial(self._kill, process))
                    link.later(restart, start)
        unfit = [*(_NARROWBAND_PAIR if self._offered else ()), *(_PLAIN_PAIR if self._passive else ())]
        for ue in unfit:
            link.later(rng.uniform(0, 0.1), partial(self._start_ue, ue))
        try:
            while link.now < STORM_S and link.step():
                pass
            self._await_recovery()
            self._await_packets()
        except Violation as violation:
            self._outcome.violation = str(violation)
        except Exception as error:  # a crash of the machines is a finding too, and must replay like one
            self._outcome.violation = f"crash: {type(error).__name__}: {error}"
        self._outcome.packets = self._ledger.arrived
        return self._outcome

    def _await_recovery(self) -> None:
        link = self._link
        self._monitor.reliable = True
        living = [ue for ue in link.ues.values() if ue.identity.ue in self._ids]
        for ue, goal in [(ue, self._frames_served(ue) + _FRAMES_AFTER) for ue in living]:
            while self._frames_served(ue) < goal:
                if link.now > STORM_S + RECOVERY_S or not link.step():
                    raise Violation(f"service did not resume for UE {ue.identity.ue}, which is {ue.state}")

    def _frames_served(self, ue: UeRole) -> int:
        """Completed ones, less any that passed it over."""
        return ue.frames_completed - ue.frames_skipped

    def _await_packets(self) -> None:
        link = self._link
        living = (self._ends[role] for role in link.ues.values() if role in self._ends)
        for end in [end for end in living if self._coded and end.peer not in self._without_code]:
            while end.link.backlog(link.now):
                if link.now > STORM_S + RECOVERY_S + _DRAINING_S or not link.step():
                    raise Violation(f"the packets of UE {end.ue} neither arrived nor were dropped")
            end.check_accounts()

    def _draw_faults(self, channel: msg.Channel) -> Faults:
        rng = self._rng
        # A block lost on the air costs the frame, so gentler faults there leave frames to reach the later phases.
        severity = rng.choice((0, 0.1, 0.3) if channel is msg.Channel.CONTROL else (0, 0, 0.1))
        cut = rng.uniform(0, 1000 * STORM_S)
        settings = FaultSettings(
            loss=severity * rng.random(),
            duplication=2 * severity * rng.random(),
            reordering=severity * rng.random(),
            holdback_ms=rng.choice((20, 100, 600)),
            delay_ms=rng.uniform(2, 20),
            partitions_ms=((cut, cut + rng.uniform(0, 500)),) if rng.random() < 0.15 else (),
        )
        return Faults(settings, rng)

    def _delays(self, ue: int, channel: msg.Channel, now: float) -> list[float]:
        return self._faults[ue, channel].delays(now) if now < STORM_S else [_CALM_DELAY_S]

    def _start_controller(self) -> None:
        link = self._link
        life = next(self._lives)
        self._note("the controller starts")
        monitor = Monitor(life, self._rng, self._passive)
        self._monitor = monitor

        def send(action: Send) -> None:
            monitor.check_outgoing(action.message)
            addressee = link.ues.get(action.route)
            if isinstance(action.message, msg.Resume) and addressee and not addressee.identity.holds:
                raise Violation(f"UE {addressee.identity.ue} did not offer `holds`, and was sent 'resume'")
            if getattr(action.message, "code_rate", None) and addressee and not addressee.identity.codes:
                raise Violation(f"UE {addressee.identity.ue} did not offer `codes`, and was given a coded frame")
            is_joint = getattr(action.message, "users", None) or getattr(action.message, "all_streams", None)
            if is_joint and addressee and not addressee.identity.multiplexes:
                raise Violation(f"UE {addressee.identity.ue} did not offer `multiplexes`, and was given a joint frame")
            link.send(action)

        def finish(job: Computation) -> None:
            if link.hub is loop:
                computed = job()
                if isinstance(computed.served, str) and computed.served == "internal":
                    raise Violation(computed.cause.removeprefix("Violation: "))
                loop.finish(computed, link.now)

        def submit(job: Computation) -> None:
            monitor.start_computing()
            slow = link.now < STORM_S and self._rng.random() < 0.1
            link.later(self._rng.uniform(0, 0.4 if slow else 0.01), partial(finish, job))

        def on_ending(ending: Ending) -> None:
            monitor.frame = None
            self._outcome.frames_failed += isinstance(ending.outcome, str)
            self._outcome.frames_completed += not isinstance(ending.outcome, str)
            self._outcome.frames_joint += ending.frame.is_joint and not isinstance(ending.outcome, str)

        def describe() -> msg.Capabilities:
            raise Violation("capabilities were sent unasked")

        subcarriers = self._rng.choice((1, 2, 64)) if self._offered else 1  # a restart may change the band
        role = self._make_role(
            TIMERS,
            FrameSettings(),
            admit=lambda *_: None,
            new_token=itertools.count(life * SESSIONS_PER_LIFE).__next__,
            subcarriers=subcarriers,
            passive=self._passive,
            codes=self._coded,
            slots_per_s=self._rng.choice((None, _PACED_SLOTS_PER_S)),
            fair_scheduling=bool(self._ues.users),
            joint_users=len(self._ues.links) if self._is_joint else 0,
        )
        loop = FrameLoop(role, monitor, monitor, on_ending, describe, {})
        link.hub = loop
        loop.send = send
        loop.submit = submit

    def _start_ue(self, ue: int) -> None:
        self._note(f"UE {ue} starts")
        settings = self._ues if ue in self._ids else UeSettings()
        syncs = self._rng.random() < 0.7  # a restart may bring a UE of the other kind
        roles = [self._make_ue(ue, peer, settings.is_station(ue), syncs) for peer in settings.peers_of(ue)]
        for role in roles:
            role.fellows = roles
            self._link.join(role)

    def _make_ue(self, ue: int, peer: int, station: bool, syncs: bool) -> UeRole:
        rng = self._rng
        sends = int(ue > peer) == self._senders[max(ue, peer) % len(self._senders)]
        identity = Identity(
            ue=ue,
            peer=peer,
            role="send" if sends else "receive",
            antennas=1,
            nonce=rng.getrandbits(32),
            syncs=syncs,
            max_subcarriers=None if ue in _NARROWBAND_PAIR else self._offered,
            scans=ue not in _PLAIN_PAIR,
            holds=rng.random() < 0.8,
            codes=ue in self._ids and ue not in self._without_code,
            station=station,
            multiplexes=station or rng.random() < 0.85,
            renews=rng.random() < 0.7,
        )
        radio = StampingRadio(ue, syncs, lambda: self._link.now < STORM_S and rng.random() < _FLAWED_FEEDBACK)
        if not identity.codes:
            return UeRole(identity, TIMERS, radio, frames=None)
        end = End(self._ledger, ue, peer, radio, rng, fails=lambda: rng.random() < self._failing_share)
        role = UeRole(identity, TIMERS, radio, frames=None, packets=end.link)
        self._ends[role] = end
        for _ in range(rng.choice((0, _PACKETS, _PACKETS))):
            self._link.later(rng.uniform(0, STORM_S - self._link.now), partial(self._offer_packet, role))
        return role

    def _offer_packet(self, role: UeRole) -> None:
        self._ends[role].offer(self._link.now)
        self._link.packets_came(role)

    def _kill(self, process: int) -> None:
        self._note(f"UE {process} is killed" if process else "the controller is killed")
        if process:
            self._link.kill(process)
        else:
            self._link.hub = None

    def _note_delivery(self, now: float, ue: int, upward: bool, message: msg.Message) -> None:
        shown = ("session", "seq", "frame", "slot", "code", "reason")
        fields = " ".join(f"{name}={getattr(message, name)}" for name in shown if hasattr(message, name))
        self._note(f"UE {ue} {'->' if upward else '<-'} {message.type} {fields}".rstrip())

    def _note(self, text: str) -> None:
        if self._record:
            self._outcome.messages.append(f"{1000 * self._link.now:8.2f} ms  {text}")


def simulate(seed: int, record: bool = False) -> Outcome:
    """The same seed gives the same outcome, message for message."""
    return World(seed, record).run()

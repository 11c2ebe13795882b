"""A controller and UEs for asyncio programs and tests: `zmq.asyncio` around the same state machines."""

# ruff: noqa: E402

import asyncio
import math
import time
from collections.abc import AsyncIterator, Callable, Mapping
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import zmq
import zmq.asyncio

from risemu.shadowing import refuse_shadowing

refuse_shadowing()  # `import risemu.aio` comes here without the package's own check

from hw_model import checks
from protocol.actions import Send
from protocol.messages import Channel, Report, Request, Role
from protocol.tables import UeState
from protocol.transport.access import UeKeys, ue_keys
from protocol.transport.zmq_link import UeSockets
from risemu.assembly.ue import make_clock, make_faults, make_ue
from risemu.children.supervisor import Children
from risemu.errors import InputError, RunError, blamed_on_input
from risemu.processes.surface import Surface
from risemu.scenario.model import Scenario
from ue_emulator.link.fragments import MAX_PACKET_BYTES
from ue_emulator.loop import UeLoop
from ue_emulator.ports.mailbox import Mailbox

__all__ = ["Frame", "Surface", "Ue", "controller"]
_POLL_S = 0.01
"""Between looks at the controller's process: the delay of its news against idle wake-ups. Not tuned."""
_GRACE_S = 3


@asynccontextmanager
async def controller(scenario: Scenario | None = None) -> AsyncIterator[Surface]:
    """Our controller, in a process of its own so that it never blocks the event loop.

    Raises InputError or RunError if it fails. An exception or a cancellation kills it at once.
    """
    with Children() as children:
        surface = Surface(children, scenario)

        async def until(condition: Callable[[], bool]) -> None:
            while not condition():
                await asyncio.sleep(_POLL_S)
                surface.check()

        await until(lambda: surface.ready)
        yield surface
        surface.ask_to_stop()
        deadline = time.monotonic() + _GRACE_S
        await until(lambda: surface.ended or time.monotonic() > deadline)
        surface.check()


@dataclass(frozen=True)
class Frame:
    """A completed frame, as one UE saw it. Only the receiver counts bits; the sender's figures are None."""

    role: Role
    aborted: int
    """Attempts that failed before this one."""
    bits: int | None = None
    bit_errors: int | None = None
    evm: float | None = None


class _PacedSockets(UeSockets):
    """The state machine asks for the next frame as soon as one is done; this holds that back until it is wanted."""

    def __init__(self, urls: Mapping[Channel, str], keys: UeKeys | None, wanted: Callable[[], bool]) -> None:
        super().__init__(urls, keys)
        self._wanted = wanted
        self._held: Send | None = None
        self.report: Report | None = None

    def send(self, action: Send) -> None:
        if isinstance(action.message, Report):
            self.report = action.message
        if isinstance(action.message, Request) and not self._wanted():
            self._held = action
        else:
            super().send(action)

    def resume(self) -> None:
        if (held := self._held) and self._wanted():
            self._held = None
            self.send(held)


class Ue:
    """`Ue(1, surface)`, or `Ue(1, control_url, air_url)` for any controller. Use it in `async with`.

    It runs, and its timers count, only while `frame` is awaited; if its lease ends in between, it joins again. From
    the first `send` or `receive` on, which need `data.code`, it runs in a task of its own. By default an odd id pairs
    with the next one, and the scenario says which of them sends.
    """

    def __init__(
        self,
        ue: int,
        control: Surface | str,
        air: str | None = None,
        *,
        scenario: Scenario | None = None,
        peer: int | None = None,
        role: Role | None = None,
        keys: str | Path | None = None,
    ) -> None:
        self._surface = None
        if isinstance(control, Surface):
            surface = control
            self._surface = surface
            scenario = scenario or surface.scenario
            control = surface.control
            air = surface.air
        if air is None:
            raise InputError("a Ue needs a surface, or both the control and the air URL")
        ue = checks.count("ue, the id,", ue)
        peer = None if peer is None else checks.count("peer", peer)
        if not 1 <= ue <= 65534 or peer == ue or not 1 <= (peer or 1) <= 65535 or role not in (None, "send", "receive"):
            raise InputError('a Ue needs an id from 1 to 65534, another for its peer, and the role "send" or "receive"')
        self._scenario = Scenario.checked("scenario", scenario or Scenario()).anchored()
        self._urls = {Channel.CONTROL: control, Channel.AIR: air}
        self._keys = keys
        self._mailbox = Mailbox(make_clock(self._scenario))
        self._mailbox.from_user = False  # until it is used, a frame without FEC does no harm
        self._role, _, self._packets = make_ue(self._scenario, ue, None, peer=peer, role=role, port=self._mailbox)
        self._carrier: asyncio.Task[None] | None = None
        self._stepped = asyncio.Event()
        self._link: _PacedSockets | None = None
        self._wanted = 0
        self._started = False
        self._leaving = False
        self._poll: asyncio.Future[list[tuple[Any, int]]]
        self._ran_s = 0.0
        self._running_since = math.inf

    async def __aenter__(self) -> Self:
        if self._link or self._leaving:
            raise RunError("a Ue can be entered only once")
        role = self._role
        ue = role.identity.ue
        with blamed_on_input():
            keys = ue_keys(Path(self._keys), ue) if self._keys else None
            self._link = _PacedSockets(self._urls, keys, self._wants_frame)
        self._loop = UeLoop(role, self._link, make_faults(self._scenario, ue, 0), clock=self._clock)
        return self

    async def __aexit__(self, kind: type[BaseException] | None, *_: object) -> None:
        """Frees the id, unless it is cancelled; then the lease does. Packets on their way get a few seconds."""
        assert self._link
        try:
            if self._carrier and kind is None:
                with suppress(TimeoutError, RunError):
                    await asyncio.wait_for(self.flush(), _GRACE_S)
            self._leaving = True
            while self._running_since < math.inf:  # another task is in `_run`, and must let go of the sockets
                self._wake()
                await asyncio.sleep(0)
            if self._started:
                self._loop.stop()
                if kind is None or issubclass(kind, Exception):
                    await self._run(lambda: False)
        finally:
            if self._carrier and not self._carrier.cancel() and not self._carrier.cancelled():
                self._carrier.exception()  # whoever waited has been told of it
            self._link.close()
            self._link = None
            self._stepped.set()

    async def frame(self) -> Frame:
        """Ask for a frame and see it through, again if it is aborted. The peer must do so at the same time.

        Raises RunError if the UE gives up, as `timers.give_up_ms` and `timers.give_up_frames` say.
        """
        role = self._role
        link = self._link
        if link is None or self._leaving or (self._running_since < math.inf and not self._carrier):
            raise RunError("await one frame() of a Ue at a time, within `async with`")

        def done() -> bool:
            if self._leaving:
                raise RunError(f"UE {role.identity.ue} was closed during frame()")
            if self._surface:
                self._surface.check()
            return role.frames_completed >= self._wanted

        self._wanted = role.frames_completed + 1
        failed = role.frames_failed
        if self._carrier:
            await self._until(done)
        else:
            self._start(link)
            await self._run(done)
        if role.frames_completed < self._wanted:
            raise self._ending()
        figures = (link.report.bits, link.report.bit_errors, link.report.evm) if link.report else ()
        return Frame(role.identity.role, role.frames_failed - failed, *figures)

    async def send(self, packet: bytes) -> None:
        """Queue a packet for the peer, waiting only while the queue is full. Raises InputError or RunError.

        It arrives whole, once and in order, or counts among `dropped`.
        """
        if not isinstance(packet, bytes | bytearray | memoryview):
            raise InputError(f"a packet must be bytes, not {type(packet).__name__}")
        if len(packet := bytes(packet)) > MAX_PACKET_BYTES:
            raise InputError(f"a packet of {len(packet)} bytes is too large; the limit is {MAX_PACKET_BYTES}")
        queue = self._mailbox.outgoing
        await self._until(lambda: not queue.full and self._role.state is not UeState.CLOSED)
        queue.put(packet, self._clock())
        self._wake()

    async def receive(self) -> bytes:
        """The peer's next packet. Raises InputError, or RunError if the UE gives up."""
        await self._until(lambda: bool(self._mailbox.arrived))
        self._wake()
        return self._mailbox.collect()

    async def flush(self) -> None:
        """Wait until every packet that was sent has arrived or been dropped. Raises InputError or RunError."""
        await self._until(lambda: not (self._packets and self._packets.backlog(self._clock())))

    @property
    def dropped(self) -> int:
        """This UE's packets that were given up after `data.tries`; after its end, all that were not acknowledged."""
        if not self._packets:
            return 0
        has_ended = self._link is None or self._role.state is UeState.CLOSED
        return self._packets.dropped + (self._packets.pending if has_ended else 0)

    async def _until(self, condition: Callable[[], bool]) -> None:
        if not self._packets:
            raise InputError('packets need FEC: give the Ue and its controller a scenario with data.code = "ldpc"')
        if self._link is None or self._leaving:
            raise RunError("a Ue carries packets only within `async with`")
        self._packets.needs_code = True
        self._carrier = self._carrier or asyncio.create_task(self._carry(self._link))
        while not condition():
            if self._leaving or self._link is None:
                raise RunError(f"UE {self._role.identity.ue} was closed")
            if self._carrier.done():
                raise self._carrier.exception() or self._ending()
            self._stepped.clear()
            await self._stepped.wait()

    async def _carry(self, link: _PacedSockets) -> None:
        def done() -> bool:
            if self._surface:
                self._surface.check()
            link.resume()
            return self._leaving

        try:
            while self._running_since < math.inf:  # a `frame` that began earlier
                self._stepped.clear()
                await self._stepped.wait()
            if not self._leaving:
                self._start(link)
                await self._run(done)
        finally:
            self._stepped.set()

    def _wants_frame(self) -> bool:
        return not self._mailbox.full and (bool(self._carrier) or self._role.frames_completed < self._wanted)

    def _start(self, link: _PacedSockets) -> None:
        if self._started:
            link.resume()
        else:
            self._started = True
            self._loop.start()

    def _wake(self) -> None:
        if self._running_since < math.inf and not self._poll.done():
            self._poll.set_result([])

    def _ending(self) -> RunError:
        role = self._role
        return RunError(f"UE {role.identity.ue}: {role.failure or 'the controller has no more frames for it'}")

    def _clock(self) -> float:
        return self._ran_s + max(time.monotonic() - self._running_since, 0)

    async def _run(self, done: Callable[[], bool]) -> None:
        self._running_since = time.monotonic()
        try:
            while self._link and self._role.state is not UeState.CLOSED and not done():
                poller = zmq.asyncio.Poller()
                for socket in self._link.sockets:
                    poller.register(socket, zmq.POLLIN)
                # Never 0: that poll would not yield, and a flood would starve the other tasks.
                self._poll = asyncio.ensure_future(poller.poll(max(math.ceil(1000 * min(self._loop.idle_s(), 1)), 1)))
                await self._poll
                self._loop.step(0)
                if self._packets:
                    self._loop.packets_came()
                self._stepped.set()
        finally:
            self._stepped.set()
            self._ran_s = self._clock()
            self._running_since = math.inf

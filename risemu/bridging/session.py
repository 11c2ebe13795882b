"""A bridge from its start to its summary."""

import math
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from numbers import Real
from pathlib import Path

import zmq
from threadpoolctl import threadpool_limits

from hw_model.stream import fir, noise
from hw_model.stream.schedule import SurfaceSchedule
from risemu.assembly.board import build_board
from risemu.bridging.agents import served_frames, settle_slots
from risemu.bridging.agents_process import frames_from_process
from risemu.bridging.air import Levels, build_links
from risemu.bridging.radios import Addresses, Radios, fitted, is_local
from risemu.bridging.records import Records
from risemu.bridging.relay import Relay
from risemu.bridging.summary import BridgeSummary, summarize
from risemu.children.signals import interruption
from risemu.errors import InputError, RunError
from risemu.formats.notes import note
from risemu.processes.launcher import Incomplete
from risemu.results.folder import Results
from risemu.scenario.model import Scenario
from ue_emulator.settings import UeSettings

_SAMPLE_RATES_HZ = (1e3, 1e10)
_AMPLITUDES = (1e-9, 1e9)
_SECONDS = (1e-9, 1e8)


def bridge(
    scenario: Scenario | None = None,
    *,
    sample_rate_hz: float,
    tx: Addresses,
    rx: Addresses,
    tx_rms: float = 1.0,
    noise_rms: float = 0.01,
    seconds: float | None = None,
    out: str | Path | None = None,
    overwrite: bool = False,
    stop: threading.Event | None = None,
    on_ready: Callable[[Scenario, dict[int, list[str]]], None] | None = None,
) -> BridgeSummary:
    """Pass other radios' samples through the surface, until a signal comes, `stop` is set, or `seconds` of air time.

    `tx` is where each UE's transmitter listens and `rx` where its receiver asks, such as `{1: "ipc://tx"}`, with a
    list for several antennas. `tx_rms` is the amplitude that stands for `radio.tx_power_dbm`, and `noise_rms` that of
    the noise in the output. `on_ready` gets the scenario with the radios' antennas, and the addresses that were bound.
    Raises InputError, RunError, or Incomplete if the firmware fails on the way.
    """
    levels = Levels(
        sample_rate_hz=_within("--sample-rate-hz", sample_rate_hz, *_SAMPLE_RATES_HZ),
        tx_rms=_within("--tx-rms", tx_rms, *_AMPLITUDES),
        noise_rms=_within("--noise-rms", noise_rms, *_AMPLITUDES),
    )
    last_clock = sys.maxsize if seconds is None else round(_within("--seconds", seconds, *_SECONDS) * sample_rate_hz)
    scenario = Scenario.checked("scenario", scenario or Scenario()).anchored()
    radios = Radios.checked(tx, rx, scenario.ue)
    scenario = _for_radios(scenario, radios)
    results = None if out is None else Results(Path(out), scenario, overwrite)
    board = build_board(scenario)
    # A second process takes seconds to start, and would run ahead of a real panel.
    is_apart = levels.is_fast and not scenario.panel.port
    frames = (frames_from_process if is_apart else served_frames)(scenario, traces=bool(results))
    records = Records(frames, results)
    schedule = SurfaceSchedule(records.next_frame, sample_rate_hz / scenario.radio.slot_rate_hz, settle_slots(scenario))
    links = build_links(scenario, board, schedule, radios, levels)
    signals = _Signals()
    failure = None
    with ExitStack() as stack:
        is_signalled = stack.enter_context(interruption(signals.handle))
        stack.enter_context(threadpool_limits(1))
        context = zmq.Context()
        stack.callback(context.destroy)
        relay = Relay(context, radios, links, levels, scenario.seed)
        warn_of_remote(radios, relay.warn)
        with closing(frames), suppress(_Abandoned):
            with signals.abandoning_after(1):
                records.begin()
                fir.warm_up()
                noise.warm_up()
            if on_ready:
                on_ready(scenario, relay.bound_urls)
            try:
                with signals.abandoning_after(2):
                    relay.serve(schedule, lambda: is_signalled() or bool(stop and stop.is_set()), last_clock)
            except RunError as error:
                failure = error
        summary = summarize(scenario, records.tally, relay, schedule)
        records.save(scenario, summary)
    if failure:
        raise Incomplete(str(failure), summary)
    return summary


class _Abandoned(BaseException):
    """No Exception, which the frame loop would take for a fault of a user's class."""


class _Signals:
    """The relay ends on a signal in good order. Compiling does not look for one, nor does a user's class that hangs."""

    def __init__(self) -> None:
        self._count = 0
        self._limit = math.inf

    def handle(self) -> None:
        self._count += 1
        if self._count >= self._limit:
            raise _Abandoned

    @contextmanager
    def abandoning_after(self, signals: int) -> Iterator[None]:
        self._limit = signals
        try:
            yield
        finally:
            self._limit = math.inf


def _within(name: str, value: float, least: float, most: float) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not least <= value <= most:
        raise InputError(f"{name} must be a number from {least:g} to {most:g}, not {value!r}")
    return float(value)


def _for_radios(scenario: Scenario, radios: Radios) -> Scenario:
    if scenario.emulation.pace:
        note("emulation.pace is not used, as the radios set the pace")
        scenario = scenario.changed({"emulation.pace": None})
    suited = fitted(scenario, radios)
    if scenario.ue.antennas not in (suited.ue.antennas, UeSettings().antennas):
        note(f"the radios' antennas, {list(suited.ue.antennas)}, replace the scenario's {list(scenario.ue.antennas)}")
    return suited


def warn_of_remote(radios: Radios, warn: Callable[[str, str], None]) -> None:
    for url in radios.urls:
        if not is_local(url):
            warn(url, f"{url} is not a local address, and the samples are neither authenticated nor encrypted")

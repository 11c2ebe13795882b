"""A bridge from its start to its summary."""

import math
import os
import sys
import threading
from collections.abc import Callable
from contextlib import ExitStack
from numbers import Real
from pathlib import Path

import zmq
from threadpoolctl import threadpool_limits

from hw_model.stream import fir, noise
from hw_model.stream.schedule import SurfaceSchedule
from risemu.assembly.emulation import warm_controller
from risemu.bridging.agents import Agents
from risemu.bridging.air import Levels, build_links
from risemu.bridging.radios import Addresses, Radios, fitted, is_local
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
AGENTS = "Our own UEs stand beside the radios as their control agents, and send the pilots and reports."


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
    last_clock = sys.maxsize if seconds is None else round(_within("--seconds", seconds, 1e-9, 1e8) * sample_rate_hz)
    scenario = Scenario.checked("scenario", scenario or Scenario()).anchored()
    radios = Radios.checked(tx, rx, scenario.ue)
    scenario = _for_radios(scenario, radios)
    results = None if out is None else Results(Path(out), scenario, overwrite)
    failure = None
    with ExitStack() as stack:
        is_signalled = stack.enter_context(interruption())
        context = zmq.Context()
        stack.callback(context.destroy)
        relay = Relay(context, radios, levels)
        warn_of_remote(radios, relay.warn)
        stack.enter_context(threadpool_limits(1))
        controller = stack.enter_context(warm_controller(scenario))
        stack.enter_context(controller.panel_attached())
        agents = Agents(controller, results)
        schedule = SurfaceSchedule(agents.next_frame, sample_rate_hz / scenario.radio.slot_rate_hz, agents.settle_slots)
        relay.wire(build_links(scenario, controller.board, schedule, radios, levels), scenario.seed)
        fir.warm_up()
        noise.warm_up()
        if results:
            results.begin()
        if on_ready:
            on_ready(scenario, {ue: [port.url for port in ports] for ue, ports in relay.outlets.items()})
        try:
            relay.serve(schedule, lambda: is_signalled() or bool(stop and stop.is_set()), last_clock)
        except RunError as error:
            failure = error
        noise_dbm = scenario.noise_dbm + 10 * math.log10(sample_rate_hz / scenario.radio.bandwidth_hz)
        summary = summarize(agents.tally.summary(scenario), relay, schedule, noise_dbm)
        summary.pids = [os.getpid()]
        if results:
            _save(results, scenario, summary, agents)
    if failure:
        raise Incomplete(str(failure), summary)
    return summary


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
        note("the radios' {} and {} antennas replace the scenario's {} and {}".format(
            *suited.ue.antennas, *scenario.ue.antennas
        ))  # fmt: skip
    return suited


def warn_of_remote(radios: Radios, warn: Callable[[str, str], None]) -> None:
    for url in radios.urls:
        if not is_local(url):
            warn(url, f"{url} is not a local address, and the samples are neither authenticated nor encrypted")


def _save(results: Results, scenario: Scenario, summary: BridgeSummary, agents: Agents) -> None:
    results.finish(summary)
    if summary.frames_completed:
        from risemu.report.page import render_report  # Matplotlib is slow to import

        preface = [" ".join(summary.describe()), f"{AGENTS} The figures below are theirs, and not the radios'."]
        results.write("report.html", render_report(scenario, summary, agents.trace(), preface))

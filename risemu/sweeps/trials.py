"""A worker's job: some trials of one cell, through the emulation's own loop on the in-memory link."""

import dataclasses
import math
import threading

import numpy as np
from threadpoolctl import threadpool_limits

from risemu.assembly.controller import EmulatedController
from risemu.assembly.emulation import build_controller
from risemu.offline.bound import cramer_rao
from risemu.results.frame_row import FrameRow
from risemu.results.scoring import FrameDetail
from risemu.scenario.model import Scenario
from risemu.sweeps.study import FIGURE_OF

_worker = threading.local()


def run_trials(scenario_json: str, frames: int, first: int, count: int) -> list[dict[str, float]]:
    """A trial's result depends on its number alone, never on what the worker did before."""
    scenario, results = Scenario.model_validate_json(scenario_json), []
    with threadpool_limits(1):
        for trial in range(first, first + count):
            if scenario.channel.evolution == "continuous":
                # Here the seed alone picks the paths, which then live on through the trial's frames.
                seed = int(np.random.default_rng([scenario.seed, trial]).integers(2**63))
                emulated = _controller(scenario.model_copy(update={"seed": seed})).emulate(frames)
            else:
                emulated = _controller(scenario).emulate(frames, trial * frames)
            frames_ended = [(row, detail and _measure(row, detail, scenario)) for row, detail in emulated]
            measured = [figures for _, figures in frames_ended if figures]
            means = {name: sum(frame[name] for frame in measured) / len(measured) for name in measured[0]}
            rates, slots = zip(*((row.rate_delivered, row.air_slots) for row, _ in frames_ended), strict=True)
            results.append(means | {"rate_delivered": float(np.average(rates, weights=slots))})
    return results


def _controller(scenario: Scenario) -> EmulatedController:
    if getattr(_worker, "scenario", None) != scenario:
        _worker.scenario = None
        if earlier := vars(_worker).pop("controller", None):
            earlier.close()
        _worker.controller = build_controller(scenario)
        warm = vars(_worker).setdefault("warm", set())
        if (methods := (scenario.estimator.name, scenario.optimizer.name)) not in warm:
            _worker.controller.warm_up()
            warm.add(methods)
        _worker.scenario = scenario
    return _worker.controller


def _measure(row: FrameRow, detail: FrameDetail, scenario: Scenario) -> dict[str, float]:
    bound = math.nan
    if detail.true_paths and not scenario.moves and not scenario.impaired:
        first, second = (
            dataclasses.replace(p, gains=a * p.gains) for p, a in zip(detail.true_paths, detail.amplitudes, strict=True)
        )
        bound = sum(cramer_rao(detail.plan, (first, second), detail.noise_var)) / 2
    names = [name for name in FIGURE_OF.values() if name != "ber"]
    timings = {f"{stage}_us": row.latency_us[stage] for stage in ("estimate", "optimize")}
    return {name: getattr(row, name) for name in names} | {"ber": row.bit_errors / row.bits, "bound": bound} | timings

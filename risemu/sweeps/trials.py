"""A worker's job: some trials of one cell, through the emulation's own loop on the in-memory link."""

import dataclasses
import math
import threading
from collections import defaultdict
from collections.abc import Iterable

import numpy as np
from threadpoolctl import threadpool_limits

from risemu.assembly.controller import EmulatedController
from risemu.assembly.emulation import build_controller
from risemu.offline.bound import cramer_rao
from risemu.results.energy import EnergyTally
from risemu.results.frame_detail import FrameDetail, HeardDetail
from risemu.results.frame_row import FrameRow
from risemu.scenario.model import Scenario
from risemu.sweeps.study import FIGURE_OF

_worker = threading.local()


def run_trials(scenario_json: str, frames: int, first: int, count: int) -> list[dict[str, float]]:
    """A trial's result depends on its number alone, never on what the worker did before."""
    scenario = Scenario.model_validate_json(scenario_json)
    results = []
    with threadpool_limits(1):
        for trial in range(first, first + count):
            if scenario.channel.evolution == "continuous":
                # Here the seed alone picks the paths, which then evolve through the trial's frames.
                seed = int(np.random.default_rng([scenario.seed, trial]).integers(2**63))
                emulated = _controller(scenario.model_copy(update={"seed": seed})).emulate(frames)
            else:
                emulated = _controller(scenario).emulate(frames, trial * frames)
            results.append(_averaged(emulated, scenario))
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


def _averaged(frames: Iterable[tuple[FrameRow, FrameDetail | None]], scenario: Scenario) -> dict[str, float]:
    """Each figure over the frames that have it; the delivered and effective rates over air time, and the block
    error ratio over blocks."""
    figures = defaultdict(list)
    rates = []
    slots = []
    completed_slots = []
    blocks = 0
    block_errors = 0
    energy = EnergyTally()
    for row, detail in frames:
        energy.add(row)
        rates.append(row.rate_delivered)
        slots.append(row.air_slots)
        blocks += row.blocks
        block_errors += row.block_errors
        if row.completed:
            completed_slots.append(row.air_slots)
            for name, value in _measure(row, detail, scenario).items():
                figures[name].append(value)
    means = {name: sum(values) / len(values) for name, values in figures.items()}
    means["block_error_ratio"] = block_errors / blocks if blocks else math.nan
    if completed_slots:
        means["rate_effective"] = float(np.average(figures["rate_effective"], weights=completed_slots))
    return means | energy.figures(scenario) | {"rate_delivered": float(np.average(rates, weights=slots))}


def _measure(row: FrameRow, detail: FrameDetail | None, scenario: Scenario) -> dict[str, float]:
    figures = {name: getattr(row, name) for name in FIGURE_OF.values() if hasattr(row, name)}
    if row.bits:  # none, if no block of a coded frame could be decoded
        figures["ber"] = row.bit_errors / row.bits
    if detail is None:
        return {name: value for name, value in figures.items() if "nmse" not in name}
    timings = {f"{stage}_us": row.latency_us[stage] for stage in ("estimate", "optimize")}
    return figures | {"bound": _bound(detail, scenario)} | timings


def _bound(detail: FrameDetail, scenario: Scenario) -> float:
    if not isinstance(detail, HeardDetail) or not detail.true_paths or scenario.moves or scenario.impaired:
        return math.nan
    if detail.plan.user_antennas:  # the bound is that of a pair's training
        return math.nan
    first, second = (
        dataclasses.replace(paths, gains=amplitude * paths.gains)
        for paths, amplitude in zip(detail.true_paths, detail.amplitudes, strict=True)
    )
    return sum(cramer_rao(detail.plan, (first, second), detail.noise_var)) / 2

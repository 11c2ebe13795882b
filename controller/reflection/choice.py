"""Building the optimizer that the settings name."""

import numpy as np

from controller.plugins import resolve
from controller.processor.deadline import NEVER, Deadline
from controller.reflection.interface import Link, Optimizer, Reflection, TimedOptimizer
from controller.reflection.over_band import OverBand
from controller.reflection.settings import BUILT_IN, OptimizerSettings
from controller.reflection.thinning import Thinning
from controller.reflection.water_filling import WaterFilling
from hw_model import checks
from hw_model.errors import InputError
from hw_model.surface.codebook import Codebook


class _UsersOptimizer:
    """What it returns goes on to kernels, which check no bounds."""

    def __init__(self, optimizer: Optimizer) -> None:
        self._optimizer = optimizer

    def optimize(self, link: Link, start: np.ndarray | None, deadline: Deadline = NEVER) -> Reflection:
        found = checks.rechecked("what the optimizer returned", self._optimizer.optimize(link, start), Reflection)
        elements, antennas = link.incoming.shape[-2:]
        if len(found.states) != elements:
            raise InputError(f"the optimizer returned {len(found.states)} states, and the surface takes {elements}")
        if (precoder := found.precoder) is None:
            return found
        if len(precoder) != antennas or precoder.shape[1] > antennas:
            raise InputError(
                f"the optimizer returned a precoder shaped {precoder.shape}, not ({antennas}, 1 to {antennas} streams)"
            )
        if not (norm := np.linalg.norm(precoder)):
            raise InputError("the optimizer returned a precoder of zeros")
        return Reflection(found.states, precoder / norm)  # the sender has no more power than that


def built_in(settings: OptimizerSettings) -> OptimizerSettings:
    """With our default in the place of a user's optimizer, for work that is no training of the run."""
    return settings if settings.name in BUILT_IN else settings.model_copy(update={"name": "discrete"})


def make_optimizer(
    codebook: Codebook, settings: OptimizerSettings, wideband: bool = False, thins: bool = True
) -> TimedOptimizer:
    """Unless it `thins`, every row of a wideband link counts, as it must where the rows are users."""
    build = resolve(settings.name, BUILT_IN, "optimizer")
    if wideband and not getattr(build, "wideband", False):
        raise ValueError(
            f"the optimizer '{settings.name}' is for one subcarrier, and this link has several, or shared states; "
            "a class that handles the subcarrier axis says `wideband = True`"
        )
    ours = settings.name in BUILT_IN
    optimizer: TimedOptimizer = build(codebook, settings) if ours else _UsersOptimizer(build(codebook, settings))
    if ours and thins:
        optimizer = Thinning(optimizer)
    if ours and codebook.band_values is not None:
        optimizer = OverBand(optimizer, codebook, climbs=settings.name == "discrete")
    return WaterFilling(optimizer, codebook) if settings.water_filling else optimizer

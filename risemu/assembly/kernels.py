"""Compiling a scenario's kernels on two cores: a second process takes those that the first would reach last."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from controller.estimation import interface as estimators
from controller.estimation.pilot_design import design_pilots
from controller.estimation.plan import TrainingPlan
from controller.estimation.refined import Refined
from controller.estimation.settings import EstimatorSettings
from controller.link_adaptation.bit_loading import load_bits
from controller.link_adaptation.interface import EffectiveChannel
from controller.reflection import choice as optimizers
from controller.reflection.interface import Link
from controller.reflection.multiuser.precoding import precode
from controller.reflection.multiuser.sum_rate import SumRate
from controller.reflection.multiuser.users import Audience, Users
from hw_model.compiler import compile_progress
from hw_model.settings import SurfaceSettings
from hw_model.surface.design import Surface
from risemu.children.supervisor import Children
from risemu.scenario.model import Scenario


@contextmanager
def second_compiler(scenario: Scenario) -> Iterator[None]:
    """Starts the second process only once something turns out to be missing from the cache."""
    with Children() as children:

        def start(share: float | None) -> None:
            from loky import cpu_count  # slow to import, and a warm start has no use for it

            if not children.all and cpu_count() > 1:
                children.start("compiler", "compiler").assign(scenario=scenario.model_dump(mode="json"))

        with compile_progress.listening(start):
            yield


def compile_from_the_end(scenario: Scenario) -> None:
    """Kernels are compiled for types, not sizes, so a toy surface will do. A user's own code is never run here."""
    radio = scenario.radio if scenario.build_surface().carrier_hz else None
    surface = Surface.build(SurfaceSettings(shape=(2, 2)), radio=radio)
    column = np.ones((4, 1), complex)
    link = Link(column, column, np.zeros((1, 1), complex), 1.0)
    if scenario.ue.at_once:
        audience = Audience((1, 1), weights=np.ones(2), leaks=np.zeros(2))
        precode(column[:2], audience)
        SumRate(surface.reflection).optimize(Users((link, link), audience))
    if scenario.optimizer.name in optimizers.BUILT_IN:
        optimizers.make_optimizer(surface.reflection, scenario.optimizer).optimize(link, None)
    load_bits(EffectiveChannel(column, snr=1.0, sender=0, sinr_backoff=1.0), margins=np.ones(1))
    if not scenario.scans:
        compile_rare_kernels(design_pilots(surface, "designed", 4, (1, 1), 0).plan, scenario.estimator)


def compile_rare_kernels(plan: TrainingPlan, settings: EstimatorSettings) -> None:
    """Those that an ordinary frame does not reach."""
    if settings.is_built_in and isinstance(estimator := estimators.make_estimator(plan, settings), Refined):
        estimator.warm_up()

"""Choosing the firmware's parts for a scenario."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from controller.calibration.factors import Calibration
from controller.configuration.actions import Action, UsersPolicy
from controller.configuration.always_train import AlwaysTrain
from controller.configuration.interface import ConfigurationPolicy
from controller.configuration.optimizers import Optimizers
from controller.configuration.reuse import Reuse
from controller.configuration.seen import Knowledge, Seen
from controller.configuration.shared import Shared
from controller.configuration.steered import Steered
from controller.firmware import Firmware
from controller.hardware import PassiveHardware, Reflector
from controller.link_adaptation.coded import CodedAdaptation
from controller.link_adaptation.interface import LinkAdaptation, PairAdaptation
from controller.link_adaptation.joint import JointAdaptation, JointUser
from controller.link_adaptation.uncoded import UncodedAdaptation
from controller.per_link import PerLink
from controller.processor.clock import ProcessorClock
from controller.processor.settings import ProcessingSettings
from controller.reflection.choice import make_optimizer
from controller.reflection.interface import TimedOptimizer
from controller.reflection.multiuser.sum_rate import SumRate
from controller.reflection.settings import OptimizerSettings
from controller.training.interface import Trainer, TrainerSettings
from controller.training.passive.baseline import BaselineScans
from controller.training.passive.beam_sweep import BeamSweep
from controller.training.passive.cascaded import Cascaded
from controller.training.passive.full_scan import FullScans
from controller.training.passive.sparse_scan import SparseScans
from controller.training.passive.trainer import PassiveTrainer, ScanPlanner
from controller.training.receiving.trainer import ReceivingTrainer
from hw_model.board import Board
from hw_model.surface.design import Surface
from protocol.actions import Frame
from risemu.scenario.model import Scenario
from ue_emulator.settings import UeSettings


class Steering(NamedTuple):
    """A caller that decides before each frame, ahead of the scenario's own policy."""

    knowledge: Knowledge
    action: Callable[[], Action]


def knowledge_for(scenario: Scenario) -> Knowledge:
    return Knowledge(scenario.radio.slot_rate_hz, scenario.noise_dbm)


def trainer_settings(scenario: Scenario) -> TrainerSettings:
    return TrainerSettings(
        training=scenario.training,
        estimator=scenario.estimator,
        tracking=scenario.tracking,
        processing=scenario.processing,
        adaptation=scenario.adaptation.model_copy(update={"enabled": scenario.adapts}),
        frame=scenario.frame,
        radio=scenario.radio,
        shortest_training=scenario.shortest_training,
        hermitian=scenario.channel.reciprocity == "hermitian",
        seed=scenario.seed,
        follows_drift=scenario.calibration.mode == "online",
    )


def build_trainer(scenario: Scenario, board: Board, calibration: Calibration | None) -> Trainer:
    if scenario.scans:
        return PassiveTrainer(board, _scan_planner(scenario, board))
    return ReceivingTrainer(board, trainer_settings(scenario), calibration)


def _scan_planner(scenario: Scenario, hardware: PassiveHardware) -> ScanPlanner:
    surface = hardware.surface
    settings = trainer_settings(scenario)
    passive = scenario.passive
    if baseline := scenario.surface.baseline:
        return BaselineScans(surface, settings, baseline == "random", scenario.optimizer.water_filling)
    if passive.method == "sparse":
        return SparseScans(surface, settings, passive)
    if passive.method == "cascaded":
        return FullScans(Cascaded(surface.elements, surface.reflection, scenario.seed), settings, passive)
    sweep = BeamSweep(
        surface.shape, passive.beams or surface.shape, surface.reflection, scenario.optimizer.water_filling
    )
    return FullScans(sweep, settings, passive)


def build_optimizer(surface: Surface, settings: OptimizerSettings) -> TimedOptimizer:
    wideband = settings.shared or bool(surface.band)
    return make_optimizer(surface.reflection, settings, wideband=wideband, thins=not settings.shared)


class _Adaptations:
    def __init__(self, settings: TrainerSettings, ues: UeSettings) -> None:
        self._settings = settings
        self._ues = ues
        self._users: PerLink[JointUser] = PerLink()

    def new(self, frame: Frame) -> LinkAdaptation:
        if not frame.is_joint:
            return self._for_pair(frame.coded)
        pairs = map(frame.of_pair, range(len(frame.pairs)))
        users = [self._users.recall((own.ues, own.antennas, own.coded), partial(self._new_user, own)) for own in pairs]
        return JointAdaptation(users, self._settings.adaptation, self._settings.frame)

    def _new_user(self, frame: Frame) -> JointUser:
        return JointUser(self._for_pair(frame.coded), self._ues.weight_of(frame.ues))

    def _for_pair(self, coded: bool) -> PairAdaptation:
        return (CodedAdaptation if coded else UncodedAdaptation)(self._settings.adaptation, self._settings.frame)


def build_firmware(
    scenario: Scenario,
    hardware: Reflector,
    trainer: Trainer,
    optimizer: TimedOptimizer,
    own_policy: UsersPolicy | None = None,
    steering: Steering | None = None,
) -> Firmware:
    """With no history."""
    settings = trainer_settings(scenario)
    baseline = scenario.surface.baseline
    # A baseline has no processor, and only random states take time to settle.
    free = ProcessingSettings(switch_us=scenario.processing.switch_us if baseline == "random" else 0)
    clock = ProcessorClock(free if baseline else scenario.processing, scenario.radio.slot_us)
    reflection = hardware.surface.reflection
    optimizers = Optimizers(optimizer, SumRate(reflection) if scenario.ue.at_once else None)
    policy: ConfigurationPolicy = AlwaysTrain(optimizers)
    if scenario.optimizer.shared and not baseline:
        policy = Shared(
            optimizers, clock, reflection, scenario.ue.weight_of, scenario.ue.at_once and scenario.ue.sender == 1
        )
    elif scenario.holds:
        policy = Reuse(optimizers, clock)

    def decide(seen: Seen) -> Action:
        action = steering.action() if steering else None
        return own_policy.decide(seen) if action is None and own_policy else action

    if is_steered := bool(own_policy or steering):
        policy = Steered(policy, decide, steering.knowledge if steering else knowledge_for(scenario), hardware.surface)

    trainer.restart()
    return Firmware(
        hardware,
        trainer,
        policy,
        _Adaptations(settings, scenario.ue).new,
        clock,
        is_reciprocal=not settings.hermitian,
        tx_amplitudes=scenario.radio.tx_amplitudes,
        needs_last_report=is_steered,
    )

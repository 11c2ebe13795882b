"""A scenario's board with no protocol and no UEs around it: pilots in, ADC codes out, and the truth at hand."""

import numpy as np

from controller.estimation.pilot_design import PilotDesign, design_pilots
from controller.hardware import BURST_SLOTS
from controller.reflection.choice import built_in, make_optimizer
from controller.reflection.interface import Link
from controller.training.outside import messages
from controller.training.outside.messages import Profiles
from hw_model.front_end.adc import AdcBurst
from risemu.assembly.board import build_board
from risemu.assembly.calibration import start_up
from risemu.scenario.model import Scenario
from risemu.scenario.needs import require_parts

_UES = (1, 2)


class BoardBench:
    """Raises InputError for a scenario that the board link cannot carry."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario.anchored()
        self._board = build_board(self.scenario)
        require_parts(scenario, self._board.medium.part, outside=True)
        self.surface = self._board.surface
        self.calibration = start_up(self.scenario, self._board).calibration
        self.noise_var = self._board.noise_var
        self.antennas = self.scenario.ue.antennas
        self.sender = self.scenario.ue.sender - 1
        self.hermitian = self.scenario.channel.reciprocity == "hermitian"

    def surface_body(self) -> bytes:
        slot_us = self.scenario.radio.slot_us
        return messages.surface_body(self.surface, self.calibration, self.noise_var, self.hermitian, slot_us)

    def training(self, wanted_slots: int = 0) -> PilotDesign:
        """Of the scenario's length, or else of the one that a firmware wants."""
        scenario = self.scenario
        slots = self.scenario.training.slots
        slots = wanted_slots or scenario.shortest_training(self.antennas) if slots == "auto" else slots
        kind = scenario.training.kind
        return design_pilots(self.surface, kind, slots, self.antennas, scenario.seed, scenario.estimator.name)

    def draw(self, index: int, training: PilotDesign, amplitudes: tuple[float, float] = (1, 1)) -> bytes:
        """The channels of frame `index`, as they are in the middle of its pilots. Returns the body of `train`."""
        board = self._board
        middle = (training.plan.slots - 1) / 2
        board.draw(_UES, self.antennas, self.sender, index, 0)
        self._pilots = np.split(training.plan.pilots.T * np.repeat(amplitudes, self.antennas), [self.antennas[0]], 1)
        self.channels = [hop.at(middle) for hop in board.on_air.channels.hops]
        incoming, outgoing, direct = (hop.at(middle) for hop in board.on_air.link)
        self.link = Link(incoming, outgoing, direct, 1 / (board.on_air.data_noise_var * self.antennas[self.sender]))
        full = self.scenario.radio.tx_amplitudes
        sent = full[0] * amplitudes[0], full[1] * amplitudes[1]
        return messages.train_body(training, _UES, self.sender, sent, direct)

    def listen(self, profiles: Profiles, burst_slots: int = BURST_SLOTS) -> list[AdcBurst]:
        self._board.absorb(*profiles, 0, burst_slots)
        for side, pilots in enumerate(self._pilots):
            self._board.radiate(side, 0, pilots)
        return self._board.read_adc()

    def best_states(self) -> np.ndarray:
        """Our optimizer's, given the true channel."""
        optimizer = make_optimizer(self.surface.reflection, built_in(self.scenario.optimizer))
        return optimizer.optimize(self.link, None).states

    def rate(self, states: np.ndarray) -> float:
        return self.link.rate(self.surface.reflection.coefficients(states))

    def nmse(self, estimate: tuple[np.ndarray, np.ndarray]) -> float:
        """As in a run: on an impaired board, the common phase does not count."""
        rotation = np.exp(1j * np.angle(sum(map(np.vdot, estimate, self.channels)))) if self.scenario.impaired else 1
        pairs = zip(self.channels, estimate, strict=True)
        errors = [(np.linalg.norm(h - rotation * found) / np.linalg.norm(h)) ** 2 for h, found in pairs if h.any()]
        return float(np.mean(errors)) if errors else 0.0

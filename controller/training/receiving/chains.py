"""The RF chains as the firmware knows them: their calibration, their noise level and their drift."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from controller.calibration.drift import DriftTracker
from controller.calibration.factors import Calibration
from controller.estimation.interface import ChannelEstimate, Estimator, Paths, make_estimator
from controller.estimation.observation import Observation
from controller.estimation.pilot_design import PilotDesign
from controller.estimation.settings import EstimatorSettings
from controller.hardware import BURST_SLOTS, ReceivingHardware
from controller.reflection.interface import Link
from controller.training.interface import TrainerSettings
from controller.training.receiving.noise_level import NoiseLevel
from hw_model.surface.design import Surface
from protocol.actions import Frame


@dataclass(frozen=True, eq=False)
class Prepared:
    """All that depends on the pilots' design alone, and so serves many frames."""

    design: PilotDesign
    settings: EstimatorSettings

    @cached_property
    def estimator(self) -> Estimator:
        return make_estimator(self.design.plan, self.settings)

    @cached_property
    def observation(self) -> Observation:
        return Observation(self.design.plan)


def as_calibrated(surface: Surface, calibration: Calibration | None) -> Surface:
    return replace(surface, waveguide=calibration.corrected(surface.waveguide)) if calibration else surface


class Chains:
    def __init__(self, hardware: ReceivingHardware, settings: TrainerSettings, calibration: Calibration | None) -> None:
        self.hardware = hardware
        self._settings = settings
        self.noise = NoiseLevel(told=hardware.noise_var)
        self._calibrated_gains = calibration.chains if calibration else np.ones(hardware.surface.chains)
        self.gains = self._calibrated_gains
        self._weights = None if (self.gains == 1).all() else 1 / self.gains
        self.drift = DriftTracker(len(self.gains)) if calibration and settings.follows_drift else None
        self._alive = None
        if calibration and len(calibration.dead):
            self._alive = (calibration.elements != 0)[:, None].astype(complex)

    def listen(self, prepared: Prepared, slot: int) -> None:
        prepared.observation.reset()
        self.hardware.absorb(prepared.design.states, prepared.design.plan.selection, slot, BURST_SLOTS)

    def read(self, prepared: Prepared) -> None:
        """Add the bursts that have been converted to the observation, with the chains' gains taken off."""
        surface = self.hardware.surface
        observation = prepared.observation
        for burst in self.hardware.read_adc():
            samples, distortion = burst.linearized(surface.adc_bits)
            samples = samples.reshape(len(samples), *surface.band, -1)
            earlier = observation.distortion_var * observation.filled
            observation.add(samples if self._weights is None else samples * self._weights)
            distortion = (earlier + distortion * len(samples)) / observation.filled
            observation.distortion_var = distortion
            # A repeated input is distorted alike each time, unless noise dithers it, so that part does not average out.
            alike = distortion / (distortion + self.noise.variance) * (prepared.design.repeats - 1)
            observation.noise_var = self.noise.variance + distortion * (1 + alike)

    def estimated_link(self, frame: Frame, estimate: ChannelEstimate, direct: np.ndarray) -> Link:
        incoming, outgoing = (estimate.h2, estimate.h1) if frame.sender else (estimate.h1, estimate.h2)
        if self._alive is not None:
            incoming = incoming * self._alive.repeat(incoming.shape[-1], axis=1)  # far quicker than broadcasting
        power = self._settings.radio.tx_amplitudes[frame.sender] ** 2
        return Link.unchecked(
            incoming=np.ascontiguousarray(incoming, complex),
            outgoing=np.ascontiguousarray(outgoing.conj() if self._settings.hermitian else outgoing, complex),
            direct=direct,
            snr=power / (self.noise.variance * frame.antennas[frame.sender]),
        )

    def follow_drift(self, observation: Observation, paths: tuple[Paths, ...], slot: int) -> None:
        """`paths` are as they were heard, with power control."""
        assert self.drift
        time_s = 1e-6 * slot * self._settings.radio.slot_us
        self.drift.learn(observation.plan, observation.samples, paths, observation.noise_var, time_s)
        self._weights = np.exp(-1j * self.drift.phases) / self._calibrated_gains
        self.gains = 1 / self._weights

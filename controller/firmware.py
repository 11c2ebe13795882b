"""What the firmware does in each step of a frame. It sees ADC codes, its calibration and control messages."""

import math
from dataclasses import dataclass, field
from functools import lru_cache
from time import monotonic_ns
from typing import NamedTuple

import numpy as np

from controller import power_control, tracking
from controller.estimation.interface import ChannelEstimate, Estimator, make_estimator
from controller.estimation.observation import Observation
from controller.estimation.settings import EstimatorSettings
from controller.hardware import Hardware
from controller.reflection.adaptation import adapt
from controller.reflection.choice import make_optimizer
from controller.reflection.interface import Link, Reflection
from controller.reflection.settings import OptimizerSettings
from controller.settings import ProcessingSettings, TrackingSettings, TrainingSettings
from controller.training import Training, make_training
from protocol.actions import DataOrder, Frame, TrainingOrder
from protocol.messages import MAX_PAIRS, Report
from protocol.timing import Stopwatch

BURST_SLOTS = 256
_PREPARED_PLANS = 4


@dataclass(frozen=True)
class FirmwareSettings:
    training: TrainingSettings
    estimator: EstimatorSettings
    optimizer: OptimizerSettings
    tracking: TrackingSettings
    processing: ProcessingSettings
    slot_us: float
    hermitian: bool
    seed: int


class Prepared(NamedTuple):
    """All that depends on the training plan alone."""

    training: Training
    estimator: Estimator
    observation: Observation


@dataclass(slots=True, eq=False)
class Work:
    """One frame's intermediate results."""

    frame: Frame
    index: int
    prepared: Prepared
    track: tracking.Track | None
    backoff_db: tuple[int, int] = (0, 0)
    distortion: float = 0
    direct: np.ndarray = field(init=False)
    estimate: ChannelEstimate = field(init=False)
    reflection: Reflection = field(init=False)
    order: DataOrder = field(init=False)

    @property
    def amplitudes(self) -> tuple[float, float]:
        return 10 ** (-self.backoff_db[0] / 20), 10 ** (-self.backoff_db[1] / 20)


class Firmware:
    def __init__(self, hardware: Hardware, settings: FirmwareSettings) -> None:
        self._hardware, self._settings = hardware, settings
        self.optimizer = make_optimizer(hardware.surface.reflection, settings.optimizer)
        self.prepare = lru_cache(_PREPARED_PLANS)(self._prepare)
        self._tracks: dict[tuple[object, ...], tracking.Track] = {}

    def _prepare(self, antennas: tuple[int, int], tracked: bool) -> Prepared:
        settings = self._settings
        slots = int((settings.tracking if tracked else settings.training).slots)
        training = make_training(self._hardware.surface, settings.training.kind, slots, antennas, settings.seed)
        return Prepared(training, make_estimator(training.plan, settings.estimator), Observation(training.plan))

    def begin(self, frame: Frame, index: int) -> None:
        """Listen for the probes, each at a gain of its own."""
        track = self._tracks.pop((frame.ues, frame.antennas), None)
        prepared = self.prepare(frame.antennas, track is not None)
        self.work = Work(frame, index, prepared, track)
        training = prepared.training
        selection = training.plan.selection[np.arange(2 * frame.probe_slots) % training.plan.slots]
        self._hardware.absorb(training.states, selection, frame.slot, frame.probe_slots)

    def plan(self, direct: np.ndarray, slot: int) -> TrainingOrder:
        """Balance the UEs' powers from their probes, and listen for pilots from `slot` on."""
        hardware, work, settings = self._hardware, self.work, self._settings.training
        probes = [burst.linearized(hardware.surface.adc_bits) for burst in hardware.read_adc()]
        if settings.power_control:
            receiver, sender = (float(np.mean(abs(samples) ** 2)) - distortion for samples, distortion in probes)
            received = (sender, receiver) if work.frame.sender == 0 else (receiver, sender)
            work.backoff_db = power_control.backoffs_db(received, hardware.noise_var, settings.max_imbalance_db)
        work.direct = direct.astype(complex) * math.sqrt(hardware.noise_var)
        training = work.prepared.training
        work.prepared.observation.reset()
        hardware.absorb(training.states, training.plan.selection, slot, BURST_SLOTS)
        return TrainingOrder(training.pilot_kind, training.pilot_seed, training.plan.slots, work.backoff_db)

    def accumulate(self) -> None:
        hardware, work = self._hardware, self.work
        observation = work.prepared.observation
        for burst in hardware.read_adc():
            samples, distortion = burst.linearized(hardware.surface.adc_bits)
            observation.add(samples)
            work.distortion += distortion * len(samples)
            distortion = work.distortion / observation.filled
            # A repeated input is distorted alike each time, unless noise dithers it, so that part does not average out.
            alike = distortion / (distortion + hardware.noise_var) * (work.prepared.training.repeats - 1)
            observation.noise_var = hardware.noise_var + distortion * (1 + alike)

    def compute(self, watch: Stopwatch) -> DataOrder:
        """From the last pilot to a reflecting surface. Runs while the sockets may be served by another thread."""
        work, track, frame = self.work, self.work.track, self.work.frame
        begun = monotonic_ns()

        watch.start()
        estimate = work.prepared.estimator.estimate(work.prepared.observation, track.estimate if track else None)
        work.estimate = estimate = estimate.checked(work.prepared.training.plan).divided_by(work.amplitudes)
        watch.stop("estimate")

        watch.start()
        incoming, outgoing = (estimate.h2, estimate.h1) if frame.sender else (estimate.h1, estimate.h2)
        snr = 1 / (self._hardware.noise_var * frame.antennas[frame.sender])
        outgoing = outgoing.conj() if self._settings.hermitian else outgoing
        link = Link(np.ascontiguousarray(incoming, complex), np.ascontiguousarray(outgoing, complex), work.direct, snr)
        work.reflection = reflection = self.optimizer.optimize(link, track.states if track else None)
        watch.stop("optimize")

        watch.start()
        coefficients = self._hardware.surface.reflection.coefficients(reflection.states)
        precoder, modulation = adapt(link, coefficients, reflection.precoder, max(estimate.nmse or (0,)))
        watch.stop("adapt")

        watch.start()
        self._hardware.reflect(reflection.states)
        watch.stop("set")

        work.order = DataOrder(precoder, tuple(modulation), work.index, self._processing_slots(monotonic_ns() - begun))
        return work.order

    def end(self, report: Report) -> None:
        """After a completed frame. A failed one has lost its track in `begin`, so full training follows it."""
        work = self.work
        if track := tracking.follow(
            work.track, work.estimate, work.reflection.states, report.evm, self._settings.tracking
        ):
            self._tracks[work.frame.ues, work.frame.antennas] = track
            if len(self._tracks) > MAX_PAIRS:
                del self._tracks[next(iter(self._tracks))]

    def forget_tracks(self) -> None:
        self._tracks.clear()

    def _processing_slots(self, measured_ns: int) -> int:
        processing = self._settings.processing
        computing_us = processing.factor * measured_ns / 1000 if processing.factor else processing.fixed_us
        return math.ceil((computing_us + processing.switch_us) / self._settings.slot_us)

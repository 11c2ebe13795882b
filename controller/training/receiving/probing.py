"""The probes before the pilots. They show each UE's power, its clock offsets and the noise level."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from controller.estimation.interface import ChannelEstimate
from controller.estimation.observation import Observation
from controller.estimation.pilot_design import PilotDesign
from controller.per_link import PerLink
from controller.training.interface import HeardPilots, PilotPhase, ProbePhase, TrainerSettings, TrainingRequest
from controller.training.receiving import power_control, subarray
from controller.training.receiving.chains import Chains
from controller.training.receiving.clock_offsets import Clock, fit_probe
from controller.training.receiving.noise_level import ProbeNoise
from controller.training.receiving.synchronization import PairClocks, Synchronization, corrections_of
from protocol import feedback, sequences
from protocol.actions import Frame, Overhead, SoundingOrder, TrainingOrder, own_sides
from protocol.messages import Report

_UNFIT_FROM = 3
"""Times the noise. A sound fit leaves about 1."""


class Probes(NamedTuple):
    """What a frame's probes have shown."""

    request: TrainingRequest
    snr: float
    """At a chain, as the mean over the UEs."""
    backoff_db: tuple[int, ...]
    clocks: tuple[Clock, ...] | None
    """If they were measured."""
    noise: list[ProbeNoise]
    direct: np.ndarray
    overhead: Overhead
    pilot_slot: int
    """The first."""


class Prober:
    def __init__(self, chains: Chains, settings: TrainerSettings) -> None:
        self._chains = chains
        self._surface = chains.hardware.surface
        self._settings = settings
        self._links: PerLink[PairClocks] = PerLink()

    def synchronization(self, frame: Frame) -> Synchronization:
        links = ((pair, own_sides(frame.antennas, place)) for place, pair in enumerate(frame.pairs))
        return Synchronization([self._links.recall(link, PairClocks) for link in links])

    def begin(
        self,
        request: TrainingRequest,
        design: PilotDesign,
        pilot_slots: int,
        then: Callable[[Probes], PilotPhase],
        wants_all: bool = True,
    ) -> ProbePhase:
        """Listen for the probes under the profiles of `design`, each at a gain of its own.

        Unless the trainer `wants_all`, a large array probes from a few of its antennas.
        """
        frame = request.frame
        probing = subarray.probe_antennas(frame, wants_all)
        with request.timer.task("listen"):
            order = self.synchronization(frame).sounding(
                frame, self._settings, pilot_slots, request.draw_index, probing
            )
        # Power is best averaged over many profiles; clocks show only under one that stays.
        burst_slots = order.user_slots or order.slots
        count = len(frame.receivers) * burst_slots + order.slots
        slots = np.arange(count) if order.sync_seed is None else np.full(count, request.draw_index)
        selection = design.plan.selection[slots % design.plan.slots]
        self._chains.hardware.absorb(design.states, selection, first_slot=frame.slot, burst_slots=burst_slots)

        def grant(direct: np.ndarray, slot: int) -> PilotPhase:
            overhead = Overhead(probe_pauses=self._pause_slots(selection), report=self._direct_report_slots(direct))
            with request.timer.task("listen"):
                probes = self._hear(request, order, direct, overhead, slot)
            return then(probes)

        return ProbePhase(order, grant)

    def _hear(
        self, request: TrainingRequest, order: SoundingOrder, direct: np.ndarray, overhead: Overhead, slot: int
    ) -> Probes:
        frame = request.frame
        training = self._settings.training
        noise_var = self._chains.noise.variance
        adc_bits = self._surface.adc_bits
        heard = self._read_probes(frame)
        powers = [float(np.mean(abs(samples) ** 2)) - distortion for samples, distortion in heard]
        # At least one deviation of the measurement, so that a probe lost in noise does not pass for no signal at all.
        snr = max(sum(powers) / len(powers) / noise_var - 1, sum(samples.size for samples, _ in heard) ** -0.5)
        backoff_db = (0,) * len(powers)
        if training.power_control:
            backoff_db = power_control.backoffs_db(powers, noise_var, training.max_imbalance_db, adc_bits)
        clocks = None
        noise = []
        if order.sync_seed is not None:
            told = []
            for side, (samples, distortion) in enumerate(heard):
                fit = fit_probe(samples, sequences.probe(len(samples), frame.probing(side), order.sync_seed))
                told.append(self.synchronization(frame).clocks[side].told(fit.offsets))
                noise.append(ProbeNoise(fit.noise, powers[side], distortion, fit.freedom, len(samples)))
            clocks = tuple(told)
        if silent := frame.antennas[frame.sender] - direct.shape[1]:
            direct = np.pad(direct, ((0, 0), (0, silent)))
        scale = math.sqrt(noise_var) / self._settings.radio.tx_amplitudes[frame.sender]
        direct = direct.reshape(*self._surface.band, -1, direct.shape[1]).astype(complex) * scale
        return Probes(request, snr, backoff_db, clocks, noise, direct, overhead, slot + overhead.before_pilots)

    def _read_probes(self, frame: Frame) -> list[tuple[np.ndarray, float]]:
        """By side, the samples and their distortion. The sender's come last, and may fill several bursts."""
        bursts = [burst.linearized(self._surface.adc_bits) for burst in self._chains.hardware.read_adc()]
        heard = bursts[: len(frame.receivers)]
        parts, distortions = zip(*bursts[len(heard) :], strict=True)
        heard.insert(frame.sender, (np.concatenate(parts), sum(distortions) / len(distortions)))
        return heard

    def order(self, probes: Probes, design: PilotDesign) -> TrainingOrder:
        return TrainingOrder(
            kind=design.pilot_kind,
            seed=design.pilot_seed,
            slots=design.plan.slots,
            backoff_db=probes.backoff_db,
            corrections=corrections_of(probes.clocks or self.synchronization(probes.request.frame).clocks),
            overhead=probes.overhead._replace(pilot_pauses=self._pause_slots(design.plan.selection)),
        )

    def heard(self, probes: Probes, observation: Observation, estimate: ChannelEstimate | None) -> HeardPilots:
        return HeardPilots(
            plan=observation.plan,
            samples=observation.samples.copy(),
            noise_var=observation.noise_var,
            probe_snr=probes.snr,
            backoff_db=probes.backoff_db,
            chain_gains=self._chains.gains,
            estimate=estimate,
            is_unfit=bool(estimate and (estimate.residual or 0) > _UNFIT_FROM),
        )

    def learn(self, probes: Probes, report: Report, is_unfit: bool) -> None:
        """Strong pilots that fit no paths, and garbled data after them, point to a clock that has jumped."""
        is_garbled = report.bit_errors > 0.2 * report.bits or any(report.missing or ())
        self.synchronization(probes.request.frame).learn(probes.clocks, is_in_trouble=is_unfit and is_garbled)
        for probe in probes.noise:
            self._chains.noise.learn(probe, doppler=report.doppler)

    def _pause_slots(self, selection: np.ndarray) -> int:
        switch_slots = self._settings.processing.absorption_switch_us / self._settings.radio.slot_us
        return self._surface.pause_slots(selection, switch_slots)

    def _direct_report_slots(self, direct: np.ndarray) -> int:
        """As many bits as a passive surface's receiver spends on the mean of its gains."""
        bps_hz = self._settings.processing.direct_report_bps_hz
        return self._settings.report_slots(2 * feedback.MEAN_BITS * direct.size, bps_hz) if bps_hz else 0

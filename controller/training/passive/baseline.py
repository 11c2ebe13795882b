"""A baseline in the surface's place. Nothing is trained, but the UEs measure their link, so that they can precode."""

import math
from functools import partial

import numpy as np

from controller.per_link import PerLink
from controller.processor.clock import Effort
from controller.processor.deadline import NEVER, Deadline
from controller.reflection.interface import Reflection, end_to_end_link
from controller.reflection.water_filling import water_fill_band
from controller.training.interface import TrainerSettings, TrainingRequest
from controller.training.length import TrainingLength, ladder
from controller.training.passive.limits import most_pilot_slots
from controller.training.passive.method import Found, Measured
from controller.training.passive.trainer import Scan
from hw_model.surface.design import Surface
from protocol import feedback
from protocol.actions import ScanOrder
from protocol.messages import MAX_BLOCK_SLOTS

_LEAST_TRUST = 0.01
"""A measurement that is all noise still keeps this much of itself, so that there is something to precode for."""
_MOST_REPEATS = 64
"""Of the probe. At one antenna that is a tenth of a frame."""


class _OnePattern:
    def __init__(self, states: np.ndarray, water_filling: bool) -> None:
        self.patterns = states[None]
        self._water_filling = water_filling

    def estimate(self, measured: Measured, deadline: Deadline = NEVER) -> Found:
        error = measured.error_var / max(float(np.mean(abs(measured.mean) ** 2)), measured.error_var)
        # Wiener's factor, or noise would pass for a link.
        gains = measured.mean * max(1 - error, _LEAST_TRUST)
        precoder = water_fill_band(gains, total_snr=1) if self._water_filling else None
        reflection = Reflection.unchecked(states=self.patterns[0], precoder=precoder)
        link = end_to_end_link(gains, measured.snr, elements=self.patterns.shape[1])
        return Found(link, reflection, link_error=error, lost_share=error)


class BaselineScans:
    """One pattern, which is the sender's probe. Its report is charged like that of the direct link."""

    def __init__(self, surface: Surface, settings: TrainerSettings, is_random: bool, water_filling: bool) -> None:
        """Unless `is_random`, the states mean nothing: the board has a plate, or no surface."""
        self._surface = surface
        self._settings = settings
        self._is_random = is_random
        self._water_filling = water_filling
        self.restart()

    def prepare(self, antennas: tuple[int, int], every_length: bool) -> None:
        """There is nothing to prepare."""

    def restart(self) -> None:
        self._lengths: PerLink[TrainingLength] = PerLink()

    def _new_length(self, antennas: tuple[int, ...], sender: int) -> TrainingLength:
        shortest = antennas[sender]
        most = min(
            _MOST_REPEATS * shortest, MAX_BLOCK_SLOTS, most_pilot_slots(antennas, self._settings.radio.subcarriers)
        )
        return TrainingLength(ladder(shortest, most if self._settings.adaptation.enabled else 0))

    def plan(self, request: TrainingRequest) -> Scan:
        frame = request.frame
        settings = self._settings
        new_length = partial(self._new_length, frame.antennas, frame.sender)
        length = self._lengths.recall((frame.ues, frame.antennas, frame.sender), new_length)
        slots = length.choose(sample_snr=math.inf, doppler=request.statistics.doppler or 0)
        bps_hz = settings.processing.direct_report_bps_hz
        report_bits = 2 * feedback.MEAN_BITS * frame.subcarriers * math.prod(frame.antennas)
        order = ScanOrder(
            patterns=1,
            pattern_slots=slots,
            pause=0,
            bits=None,
            feedback_slots=settings.report_slots(report_bits, bps_hz) if bps_hz else 0,
        )
        rng = np.random.default_rng([settings.seed, *frame.ues, request.draw_index, 7])
        states = self._surface.reflection.random_states(rng, self._surface.elements)

        def learn(measured: Measured, found: Found, other_slots: int) -> None:
            error = 1 - math.sqrt(1 - found.lost_share)  # the law of lengths is for two hops with this error each
            length.learn(slots, error, request.statistics.sinr, other_slots, request.statistics.doppler or 0)

        method = _OnePattern(states if self._is_random else np.zeros_like(states), self._water_filling)
        return Scan(order, method, learn, Effort(assumed_us=0))

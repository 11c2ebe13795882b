"""Link adaptation for the known test sequence, which has no error-correcting code."""

import math

import numpy as np

from controller.link_adaptation.bit_loading import load_bits
from controller.link_adaptation.interface import DataPlan, EffectiveChannel, Transmission
from controller.link_adaptation.layout import layouts_for, tracking_losses
from controller.link_adaptation.settings import OFFSET_RANGE_DB, AdaptationSettings
from controller.link_adaptation.statistics import SMOOTHING, LinkStatistics, clip
from protocol.actions import Frame, Layout
from protocol.messages import Report
from protocol.settings import FrameSettings

_FIXED_MARGIN = 1.6
"""On the noise, for a receiver's errors that nobody has measured: 2 dB."""
_SAFETY = 1.25
"""On the noise, 1 dB: less would load more bits, and miss the error ratio in more frames."""
_LARGEST_ERROR_DB = 10
"""One wild frame moves the outer loop no more than this would."""


class UncodedAdaptation:
    def __init__(self, settings: AdaptationSettings, frame: FrameSettings) -> None:
        self._settings = settings
        self._frame = frame
        self.statistics = LinkStatistics()
        self._offset_db = 0.0
        """The outer loop: how much worse the receiver's EVM has been than expected."""

    def plan(self, frame: Frame) -> DataPlan:
        settings = self._settings
        most_streams = len(settings.modulation) if settings.modulation else frame.antennas[frame.sender]
        layouts = layouts_for(most_streams, self.statistics, self._frame, settings.data_slots)
        return DataPlan(layouts, self.margins_with(layouts))

    def margins_with(self, layouts: list[Layout]) -> np.ndarray:
        if not self._settings.enabled:
            return np.full(len(layouts), _FIXED_MARGIN)
        return _SAFETY * tracking_losses(layouts, self.statistics.doppler) * 10 ** (self._offset_db / 10)

    def choose(self, plan: DataPlan, channel: EffectiveChannel) -> Transmission:
        settings = self._settings
        # A scenario with FEC may also meet a pair without it.
        fixed = settings.modulation and tuple(min(bits, 8) for bits in settings.modulation)
        clean_bits = settings.clean_bits if settings.enabled else 0
        precoder, modulation, evm = load_bits(channel, plan.margins, clean_bits, fixed)
        sinr_db = -20 * math.log10(max(evm, 1e-4))
        return Transmission(precoder, modulation, None, plan.layouts[len(modulation) - 1], np.array([sinr_db]))

    def layout_for(self, frame: Frame, transmission: Transmission) -> Layout:
        return transmission.layout

    def learn(self, frame: Frame, sent: Transmission, report: Report, is_fresh: bool) -> float:
        evm = clip(report.evm, 1e-4, 30)
        if not (self._settings.enabled and self.statistics.learn(evm**-2, report.doppler)):
            return 0.0
        error_db = float(sent.sinrs_db[0]) + 20 * math.log10(evm) + 10 * math.log10(_SAFETY)
        error_db = clip(error_db, -_LARGEST_ERROR_DB, _LARGEST_ERROR_DB)
        if is_fresh:
            self._offset_db = clip(self._offset_db + SMOOTHING * error_db, *OFFSET_RANGE_DB)
        return error_db

"""Link adaptation for frames that carry users' packets under the LDPC code."""

import math
from statistics import fmean

import numpy as np

from controller.link_adaptation.interface import DataPlan, EffectiveChannel, Transmission
from controller.link_adaptation.layout import layouts_for, tracking_losses
from controller.link_adaptation.mcs import choose_mcs
from controller.link_adaptation.outer_loop import CodedOuterLoop
from controller.link_adaptation.settings import AdaptationSettings
from controller.link_adaptation.statistics import LinkStatistics, clip
from protocol.actions import Frame, Layout
from protocol.messages import Report
from protocol.settings import FrameSettings

_SPARE = 1.2
_SPARE_BITS = 200
"""A short frame has this much more room than the backlog needs, for the block's checksum and so that it seldom
fails."""
_SPARE_UP_TO_BITS = 50_000
"""A backlog beyond this gets no further room. It is more than a single carrier's frame holds: in a wide one, to round
up to whole segments spares enough, and more would cost TCP a sixth of its rate."""


class CodedAdaptation:
    def __init__(self, settings: AdaptationSettings, frame: FrameSettings) -> None:
        self._settings = settings
        self._frame = frame
        self.statistics = LinkStatistics()
        self._outer_loops = CodedOuterLoop(), CodedOuterLoop()
        """By the side that sends."""

    def plan(self, frame: Frame) -> DataPlan:
        settings = self._settings
        antennas = frame.antennas[frame.sender]
        most_streams = min(len(settings.modulation), antennas) if settings.modulation else min(frame.antennas)
        layouts = layouts_for(most_streams, self.statistics, self._frame, settings.data_slots)
        return DataPlan(layouts, self.margins_with(layouts))

    def margins_with(self, layouts: list[Layout]) -> np.ndarray:
        return tracking_losses(layouts, self.statistics.doppler)

    def choose(self, plan: DataPlan, channel: EffectiveChannel) -> Transmission:
        outer_loop = self._outer_loops[channel.sender]
        margins_db = 10 * np.log10(channel.sinr_backoff * plan.margins)
        losses_db = [outer_loop.losses_db(streams) + margin_db for streams, margin_db in enumerate(margins_db, 1)]
        return choose_mcs(channel, plan.layouts, losses_db, outer_loop.gap_db, self._settings.modulation)

    def layout_for(self, frame: Frame, transmission: Transmission) -> Layout:
        layout = transmission.layout
        if self._frame.is_set("segments"):
            return layout
        bits = 8 * frame.backlog
        with_spare = min(_SPARE * bits, bits + (_SPARE - 1) * _SPARE_UP_TO_BITS) + _SPARE_BITS
        needed = math.ceil(with_spare / _bits_per_segment(frame, transmission))
        return layout._replace(segments=min(layout.segments, needed))

    def learn(self, frame: Frame, sent: Transmission, report: Report, is_fresh: bool) -> float:
        assert report.sinr_db
        sinr = 10 ** (clip(fmean(report.sinr_db), -30, 80) / 10)
        if not (self._settings.enabled and self.statistics.learn(sinr, report.doppler)):
            return 0.0
        is_full = 8 * frame.backlog >= self.layout_for(frame, sent).segments * _bits_per_segment(frame, sent)
        return self._outer_loops[frame.sender].learn(report, sent.sinrs_db, is_fresh=is_fresh, is_full=is_full)


def _bits_per_segment(frame: Frame, transmission: Transmission) -> float:
    assert transmission.code_rate
    layout = transmission.layout
    symbols = (layout.segment_slots - layout.reference_slots) * frame.subcarriers
    return symbols * sum(transmission.modulation) * transmission.code_rate

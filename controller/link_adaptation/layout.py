"""How many data pilots (DM-RS; reference symbols on the wire) a data phase gets, and how far apart."""

import math
from functools import lru_cache

import numpy as np

from controller.link_adaptation.settings import DATA_SLOTS
from controller.link_adaptation.statistics import LinkStatistics
from protocol.actions import Layout
from protocol.fields import MAX_STREAMS
from protocol.settings import FrameSettings

_WIDEST_SPACING = 128
"""Even a still channel keeps five groups of data pilots, on which the receiver can notice motion."""
_OVERSAMPLING = 1.25
"""Of the Doppler spectrum's edge, by the groups of data pilots: a little above Nyquist's rate."""
_MOST_PILOTS = 32
"""The limit of `ready`."""


def independent_values(doppler: float, slots: int) -> float:
    """How many values of each of the channel's entries the receiver has to find."""
    return 1 + 2 * doppler * slots


def layouts_for(most_streams: int, statistics: LinkStatistics, settings: FrameSettings, slots: int) -> list[Layout]:
    """For one stream, two and so on, as long as the data pilots can tell them apart."""
    # Coarse steps keep the layouts few, and the receiver prepares each only once.
    doppler = statistics.doppler and 2 ** (round(2 * math.log2(statistics.doppler)) / 2)
    sinr = 10.0 ** round(math.log10(statistics.sinr))
    layouts = (
        choose_layout(settings, streams, doppler, sinr, slots)
        for streams in range(1, min(most_streams, MAX_STREAMS) + 1)
    )
    return [layout for streams, layout in enumerate(layouts, 1) if layout.reference_slots >= streams]


def tracking_losses(layouts: list[Layout], doppler: float | None) -> np.ndarray:
    """The factors by which the receiver's own channel estimate, from a few data pilots, raises the noise."""
    losses = np.empty(len(layouts))
    for streams, (segments, spacing, pilots) in enumerate(layouts, 1):
        values = segments if doppler is None else independent_values(doppler, segments * spacing)
        losses[streams - 1] = 1 + streams * values / ((segments + 1) * pilots)
    return losses


@lru_cache(256)
def choose_layout(
    settings: FrameSettings, streams: int, doppler: float | None, sinr: float, slots: int = DATA_SLOTS
) -> Layout:
    """`doppler` is in cycles per slot, None until a receiver reports it. A key that was set stays as it is.

    With n pilots among N slots, the receiver's errors multiply the noise by 1 + streams · values / n. Then
    (N − n) · log(1 + sinr) is highest near n² = N · streams · values · sinr / ((1 + sinr) · ln(1 + sinr)).
    """
    spacing = settings.segment_slots
    pilots = max(settings.reference_slots, 2 * streams)
    if doppler is not None:
        if not settings.is_set("segment_slots"):
            spacing = min(int(0.5 / (_OVERSAMPLING * doppler)), _WIDEST_SPACING) if doppler else _WIDEST_SPACING
            spacing = max(spacing, 2 * (pilots if settings.is_set("reference_slots") else streams), 4)
            if settings.is_set("segments"):
                spacing = min(spacing, settings.segment_slots)
        if not settings.is_set("reference_slots"):
            worth = sinr / ((1 + sinr) * math.log1p(sinr))
            wanted = math.sqrt(slots * streams * independent_values(doppler, slots) * worth)
            per_group = round(wanted * spacing / slots)
            pilots = max(min(per_group, spacing // 2, _MOST_PILOTS), streams)
    pilots = min(pilots, spacing - 1)
    if settings.is_set("segments") or (doppler is None and not settings.is_set("segment_slots")):
        segments = settings.segments
    elif settings.is_set("segment_slots"):
        segments = (slots - pilots) // spacing
    else:
        segments = math.ceil((slots - pilots) / (spacing + 1))
        spacing = max((slots - pilots) // segments, pilots + 1)
    return Layout(segments=segments, segment_slots=spacing, reference_slots=pilots)

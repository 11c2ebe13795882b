"""How many reference symbols a data phase gets, and how far apart."""

import math
from functools import lru_cache

from controller.link_adaptation.settings import DATA_SLOTS
from protocol.actions import Layout
from protocol.settings import FrameSettings

_WIDEST_SPACING = 128
"""Even a still channel keeps five groups of references, on which the receiver can notice motion."""
_OVERSAMPLING = 1.25
"""Of the Doppler spectrum's edge, by the groups of references: a little above Nyquist's rate."""
_MOST_REFERENCES = 32
"""The limit of `ready`."""


def independent_values(doppler: float, slots: int) -> float:
    """How many values of each of the channel's entries the receiver has to find."""
    return 1 + 2 * doppler * slots


@lru_cache(256)
def choose_layout(
    settings: FrameSettings, streams: int, doppler: float | None, sinr: float, slots: int = DATA_SLOTS
) -> Layout:
    """`doppler` is in cycles per slot, None until a receiver reports it. A key that was set stays as it is.

    With n references among N slots, the receiver's errors multiply the noise by 1 + streams · values / n. Then
    (N − n) · log(1 + sinr) is highest near n² = N · streams · values · sinr / ((1 + sinr) · ln(1 + sinr)).
    """
    spacing = settings.segment_slots
    references = max(settings.reference_slots, 2 * streams)
    if doppler is not None:
        if not settings.is_set("segment_slots"):
            spacing = min(int(0.5 / (_OVERSAMPLING * doppler)), _WIDEST_SPACING) if doppler else _WIDEST_SPACING
            spacing = max(spacing, 2 * (references if settings.is_set("reference_slots") else streams), 4)
            if settings.is_set("segments"):
                spacing = min(spacing, settings.segment_slots)
        if not settings.is_set("reference_slots"):
            worth = sinr / ((1 + sinr) * math.log1p(sinr))
            wanted = math.sqrt(slots * streams * independent_values(doppler, slots) * worth)
            per_group = round(wanted * spacing / slots)
            references = max(min(per_group, spacing // 2, _MOST_REFERENCES), streams)
    references = min(references, spacing - 1)
    if settings.is_set("segments") or (doppler is None and not settings.is_set("segment_slots")):
        segments = settings.segments
    elif settings.is_set("segment_slots"):
        segments = (slots - references) // spacing
    else:
        segments = math.ceil((slots - references) / (spacing + 1))
        spacing = max((slots - references) // segments, references + 1)
    return Layout(segments=segments, segment_slots=spacing, reference_slots=references)

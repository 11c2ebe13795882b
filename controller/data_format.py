"""The format of a frame's data, with the code or without: choosing it, and learning how well it did."""

import math
from typing import NamedTuple

import numpy as np

from controller.link_adaptation.bit_loading import PrecoderAndMcs, adapt
from controller.link_adaptation.delivery import delivered_bits
from controller.link_adaptation.mcs import choose_mcs
from controller.link_adaptation.settings import AdaptationSettings
from controller.reflection.interface import Link
from controller.turn import Turn
from protocol.actions import Layout
from protocol.messages import Report

_SPARE = 1.2
_SPARE_BITS = 200
"""A short frame has this much more room than the backlog needs, for the block's checksum and so that it seldom
fails."""


class Quality(NamedTuple):
    """Of a data phase, whatever there was to send in it."""

    bits_per_slot: float
    evm: float


def plan(turn: Turn, settings: AdaptationSettings) -> None:
    """All that needs no estimate, which so stays out of the turnaround."""
    frame = turn.frame
    antennas = frame.antennas[frame.sender]
    most_streams = len(settings.modulation) if settings.modulation else antennas
    counts = range(1, (min(most_streams, antennas) if frame.coded else most_streams) + 1)
    turn.layouts = [layout for n in counts if (layout := turn.policy.layout(n)).reference_slots >= n]
    margin = turn.policy.tracking_loss if frame.coded else turn.policy.margin
    turn.margins = np.array([margin(n) for n in counts[: len(turn.layouts)]])


def choose(
    turn: Turn, link: Link, coefficients: np.ndarray, doubt: float, settings: AdaptationSettings
) -> PrecoderAndMcs:
    """`doubt` is a factor on the noise."""
    if turn.frame.coded:
        policy = turn.policy.coded[turn.frame.sender]
        margins_db = 10 * np.log10(doubt * turn.margins)
        losses_db = [policy.losses_db(streams) + margin_db for streams, margin_db in enumerate(margins_db, 1)]
        return choose_mcs(link, coefficients, turn.precoder, losses_db, policy.gap_db, settings.modulation)
    return adapt(
        link,
        coefficients,
        turn.precoder,
        turn.margins,
        clean_bits=settings.clean_bits if settings.enabled else 0,
        # A scenario with the code may also meet a pair without it.
        fixed=settings.modulation and tuple(min(bits, 8) for bits in settings.modulation),
        doubt=doubt,
    )


def layout_of(turn: Turn, may_shorten: bool) -> Layout:
    """A coded frame has no more segments than its sender has use for."""
    layout = turn.layouts[len(turn.streams.modulation) - 1]
    if not (turn.frame.coded and may_shorten):
        return layout
    needed = math.ceil((_SPARE * 8 * turn.frame.backlog + _SPARE_BITS) / _bits_per_segment(turn, layout))
    return layout._replace(segments=min(layout.segments, needed))


def _bits_per_segment(turn: Turn, layout: Layout) -> float:
    streams = turn.streams
    assert streams.code_rate
    symbols = (layout.segment_slots - layout.reference_slots) * turn.frame.subcarriers
    return symbols * sum(streams.modulation) * streams.code_rate


def hear(turn: Turn, report: Report, fresh: bool) -> float:
    """Teach the pair's policy. Returns by how many decibels the frame was worse than expected."""
    if turn.streams.sinrs_db is None:
        return turn.policy.hear(report, turn.streams.evm, fresh)
    layout = turn.order.layout
    full = 8 * turn.frame.backlog >= layout.segments * _bits_per_segment(turn, layout)
    return turn.policy.hear_coded(report, turn.frame.sender, turn.streams.sinrs_db, fresh=fresh, full=full)


def quality(turn: Turn, report: Report) -> Quality:
    """Of a coded frame, as the references show it: what arrived would depend on the queue and on one checksum."""
    frame = turn.frame
    if not frame.coded:
        return Quality(delivered_bits(report.bits, report.bit_errors) / len(frame.data_slots), report.evm)
    assert report.sinr_db
    capacity = sum(math.log2(1 + 10 ** (sinr_db / 10)) for sinr_db in report.sinr_db)
    if turn.hold:
        used = turn.hold.in_force if turn.hold.in_force and not turn.waits else turn.found
        capacity *= used.worth(frame.sender)
    return Quality(capacity, evm=2 ** (-capacity / (2 * min(frame.antennas))))

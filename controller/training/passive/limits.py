"""The size of a scan, and whether the protocol can carry it."""

import math

from controller.training.passive.cascaded import pattern_count
from controller.training.passive.settings import PassiveSettings
from protocol import feedback
from protocol.actions import ScanOrder
from protocol.fields import MAX_BLOCK_SAMPLES, MAX_DEVIATION_BYTES, MAX_PHASE_SAMPLES, MAX_PHASE_SLOTS

MAX_PATTERN_STATES = 2**25
SPARSE_PATTERNS = (16, 20, 24, 28, 32, 40, 48, 64, 96, 128, 192, 256)
"""What `"auto"` chooses from. With fewer, too many directions look alike, however clean the report is."""


def patterns_of(settings: PassiveSettings, shape: tuple[int, int]) -> int:
    """The fewest, where they vary."""
    if settings.method == "sparse":
        return SPARSE_PATTERNS[0] if settings.patterns == "auto" else settings.patterns
    return math.prod(settings.beams or shape) if settings.method == "sweep" else pattern_count(math.prod(shape))


def most_pilot_slots(antennas: tuple[int, ...], subcarriers: int) -> int:
    return min(MAX_PHASE_SLOTS, MAX_PHASE_SAMPLES // (subcarriers * max(antennas)))


def fits(scan: ScanOrder, elements: int, antennas: tuple[int, int], subcarriers: int) -> bool:
    report = feedback.Expected(scan.patterns, bits=scan.bits, gains=subcarriers * math.prod(antennas))
    return (
        scan.patterns * elements <= MAX_PATTERN_STATES
        and scan.patterns * scan.pattern_slots <= most_pilot_slots(antennas, subcarriers)
        and report.deviation_bytes <= MAX_DEVIATION_BYTES
    )


def check_scan(settings: PassiveSettings, shape: tuple[int, int], antennas: tuple[int, int], subcarriers: int) -> None:
    """For either UE as the sender. Raises ValueError with the reason."""
    patterns = patterns_of(settings, shape)
    if patterns * math.prod(shape) > MAX_PATTERN_STATES:
        raise ValueError(
            f"{patterns} patterns of {math.prod(shape)} elements pass the limit of {MAX_PATTERN_STATES} states; "
            "use a smaller surface, or a sweep with fewer passive.beams"
        )
    slots = patterns * max(*antennas, 1 if settings.pattern_slots == "auto" else settings.pattern_slots)
    most_slots = most_pilot_slots(antennas, subcarriers)
    if slots > most_slots:
        raise ValueError(f"{patterns} patterns need {slots} pilot slots, and a phase has at most {most_slots}")
    gains = subcarriers * math.prod(antennas)
    if gains > MAX_BLOCK_SAMPLES:
        raise ValueError(f"a pattern has {gains} gains over antennas and subcarriers; the limit is {MAX_BLOCK_SAMPLES}")
    fewest_will_do = settings.method == "sparse" and settings.feedback_bits == "auto"
    size = feedback.Expected(
        patterns, bits=1 if fewest_will_do else settings.most_feedback_bits, gains=gains
    ).deviation_bytes
    if settings.method != "sweep" and size > MAX_DEVIATION_BYTES:
        raise ValueError(
            f"the report on {patterns} patterns would have {size} bytes, and the limit is {MAX_DEVIATION_BYTES}; "
            'use fewer elements, antennas, subcarriers or passive.feedback_bits, or passive.method = "sweep"'
        )

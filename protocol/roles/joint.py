"""What a joint frame makes one of: the station's data for each user, and the users' reports."""

import math

import numpy as np

from protocol import messages as msg
from protocol.actions import Frame, Relay


class Superposition:
    """The station sends each user's streams in that user's session, and its antennas radiate the sum."""

    def __init__(self, frame: Frame) -> None:
        self._frame = frame
        self._sum = np.zeros((len(frame.data_slots), frame.subcarriers * frame.antennas[0]), np.complex64)
        self._manifests: dict[int, bytes | None] = {}

    def add(self, place: int, slot: int, samples: np.ndarray, manifest: bytes | None) -> list[Relay]:
        """Once all of it has come, it goes to each user that has a stream."""
        frame = self._frame
        first = slot - frame.data_slots.start
        self._sum[first : first + len(samples)] += samples
        self._manifests.setdefault(place, manifest)
        served = served_places(frame)
        if any(frame.next_slot[2 * each] < frame.data_slots.stop for each in served):
            return []
        return [Relay(msg.Data, frame.data_slots.start, self._sum, self._manifests[each], each) for each in served]


def served_places(frame: Frame) -> list[int]:
    return [place for place, streams in enumerate(frame.streams) if streams]


def late_places(frame: Frame) -> set[int]:
    """The pairs that a frame is waiting for."""
    places = range(len(frame.ues) - 1)
    if frame.data_slots:
        unsent = {place for place in served_places(frame) if frame.next_slot[2 * place] < frame.data_slots.stop}
        return unsent or set(served_places(frame)) - frame.outcomes.keys()
    if frame.pilot_slots:
        return {seat // 2 for seat, slot in enumerate(frame.next_slot) if slot < frame.pilot_slots.stop}
    if frame.held:
        return set()
    unheard = {seat // 2 for seat in range(2 * len(places)) if seat not in frame.probes}
    return unheard or set(places) - frame.directs.keys()


def one_report(reports: list[msg.Report]) -> msg.Report:
    """As if the users were one receiver, for the parts of the firmware that look at the frame as a whole."""
    if len(reports) == 1:
        return reports[0]
    dopplers = [report.doppler for report in reports if report.doppler is not None]
    whole = {
        "bits": sum(report.bits for report in reports),
        "bit_errors": sum(report.bit_errors for report in reports),
        "evm": math.prod(report.evm ** (1 / len(reports)) for report in reports),
        "doppler": max(dopplers, default=None),
        "sinr_db": sum((report.sinr_db or () for report in reports), ()) or None,
        "missing": sum((report.missing or () for report in reports), ()),
    }
    return reports[0].model_copy(update=whole)

"""What frames cost in energy, at the draw that the scenario's `[power]` section assumes."""

import math

from protocol.actions import Frame
from risemu.results.frame_row import FrameRow
from risemu.scenario.model import Scenario


def note_energy(row: FrameRow, frame: Frame, busy_slots: float, scenario: Scenario) -> None:
    """`busy_slots` are the processor's. A frame that failed pays for the phases that it was given."""
    power = scenario.power
    radio = scenario.radio
    surface = scenario.surface
    elements_mw = power.element_mw * math.prod(surface.shape)
    converter_mw = power.converter_fj * 1e-12 * 2**surface.adc_bits * radio.bandwidth_hz
    chains_mw = surface.rf_chains * (power.chain_mw + 2 * converter_mw)
    surface_mw_slots = (
        elements_mw * (frame.idle_slots + row.frame_slots)
        + chains_mw * _listening_slots(frame)
        + power.processor_mw * busy_slots
    )
    is_unpowered = surface.baseline in ("absent", "plate")
    row.surface_mj = 0 if is_unpowered else surface_mw_slots / radio.slot_rate_hz / row.users
    sender_mw, receiver_mw = (10 ** (radio.tx_powers_dbm[side] / 10) for side in (frame.sender, 1 - frame.sender))
    sender_slots, receiver_slots = _sending_slots(frame)
    # In this form, equal powers are multiplied once, and so are rounded alike however the slots are shared.
    row.ues_mj = sender_mw * (sender_slots + receiver_mw / sender_mw * receiver_slots) / radio.slot_rate_hz
    row.ues_mj /= row.users


def _listening_slots(frame: Frame) -> int:
    """The chains stay on while the elements settle, and go off for the direct link's report."""
    if frame.scan:
        return 0
    probe_slots = frame.probe_window(frame.sender).stop - frame.slot
    return probe_slots + len(frame.pilot_slots) + frame.overhead.probe_pauses + frame.overhead.pilot_pauses


def _sending_slots(frame: Frame) -> tuple[int, int]:
    """Of the data's sender, and of all its receivers. Pilots count at full power, also where they are backed off."""
    if frame.scan:
        return len(frame.pilot_slots) + len(frame.data_slots), frame.scan.feedback_slots
    pilots = len(frame.pilot_slots)
    receivers = len(frame.receivers) * (frame.receiver_probe_slots + pilots) + frame.overhead.report
    return frame.probe_slots + pilots + len(frame.data_slots), receivers


class EnergyTally:
    def __init__(self) -> None:
        self._slots = 0
        self._delivered = 0.0
        self._surface_mj = 0.0
        self._ues_mj = 0.0

    def add(self, row: FrameRow) -> None:
        self._slots += row.idle_slots + row.air_slots
        self._delivered += row.rate_delivered * row.air_slots
        self._surface_mj += row.surface_mj
        self._ues_mj += row.ues_mj

    def figures(self, scenario: Scenario) -> dict[str, float]:
        radio = scenario.radio
        seconds = self._slots / radio.slot_rate_hz
        bits = self._delivered * radio.bandwidth_hz / radio.slot_rate_hz
        joules = (self._surface_mj + self._ues_mj) / 1000
        return {
            "power_w": self._surface_mj / 1000 / (seconds or math.nan),
            "mbit_per_j": bits / 1e6 / (joules or math.nan),
        }

"""Notes on a modelled channel whose path loss and noise level do not suit each other."""

import math

from hw_model.channel.path_loss import CARRIERS_HZ, ENVIRONMENTS
from hw_model.settings import both
from risemu.formats.notes import note
from risemu.scenario.sections import Sections

_HOPELESS_SNR_DB = -50
"""At an element."""


def note_doubts(scenario: Sections) -> None:
    """`radio.snr_db` must no longer be "auto"."""
    channel = scenario.channel
    laws = both(channel.path_loss)
    if scenario.radio.snr_db == "link_budget" and "exponent" in laws:
        note(
            'the link budget meets channel.path_loss = "exponent", which loses 0 dB at 1 m, so the rates are far above '
            'real ones; set channel.path_loss to "free_space", "umi", "uma" or "indoor", or radio.snr_db to a number'
        )
    if scenario.radio.snr_db != "link_budget" and channel.has_physical_path_loss:
        _note_low_snr(scenario)
    for law, distance_m in zip((*laws, laws[1]), (*channel.distance_m, channel.direct_distance_m), strict=True):
        if law in ENVIRONMENTS and distance_m is not None:
            _note_extrapolation(law, distance_m, scenario.radio.carrier_hz)


def _note_low_snr(scenario: Sections) -> None:
    weakest = min(gain.median for gain in scenario.geometric_medium.hop_gains)
    if 10 * math.log10(weakest / scenario.noise_var) < _HOPELESS_SNR_DB:
        note(
            f"radio.snr_db = {scenario.radio.snr_db:g} counts before the path loss, so next to nothing arrives; "
            'set radio.snr_db = "link_budget"'
        )


def _note_extrapolation(law: str, distance_m: float, carrier_hz: float) -> None:
    nearest_m, farthest_m = ENVIRONMENTS[law].distances_m
    lowest_hz, highest_hz = CARRIERS_HZ
    if not (nearest_m <= distance_m <= farthest_m and lowest_hz <= carrier_hz <= highest_hz):
        note(
            f'channel.path_loss = "{law}" is for {nearest_m:g} to {farthest_m:g} m and {lowest_hz / 1e9:g} to '
            f"{highest_hz / 1e9:g} GHz, and is extrapolated to {distance_m:g} m at {carrier_hz / 1e9:g} GHz; "
            "see channel.distance_m and radio.carrier_hz"
        )

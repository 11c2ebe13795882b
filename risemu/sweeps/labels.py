"""Metrics and scenario keys in words, with their units, for a plot's axes and legend."""

from typing import Any, NamedTuple

METRICS = {
    "nmse_db": "NMSE, dB",
    "chapter_nmse": "The chapter's NMSE: Σ ‖H − Ĥ‖ / ‖H‖",
    "rate_achieved": "Rate, bit/s/Hz",
    "rate_perfect_csi": "Rate with perfect knowledge, bit/s/Hz",
    "rate_random": "Rate with random states, bit/s/Hz",
    "rate_effective": "Effective rate, bit/s/Hz",
    "rate_delivered": "Delivered rate, bit/s/Hz",
    "ber": "Bit error ratio",
    "evm": "Error vector magnitude",
    "pilot_slots": "Pilot slots per frame",
    "power_w": "The surface's mean power, W (assumed draws)",
    "mbit_per_j": "Delivered Mbit/J (assumed draws)",
    "block_error_ratio": "Block error ratio at the first try",
}
_UNITS = {
    "_bps_hz": "bit/s/Hz", "_np_m": "Np/m", "_rad_m": "rad/m", "_m_s": "m/s", "_dbm": "dBm", "_db": "dB", "_hz": "Hz",
    "_mhz": "MHz", "_ns": "ns", "_us": "µs", "_ms": "ms", "_s": "s", "_m2": "m²", "_m": "m", "_deg": "degrees",
    "_mw": "mW", "_fj": "fJ", "_wavelengths": "wavelengths", "slots": "slots", "_bits": "bits",
}  # fmt: skip
"""By the end of a key's name. The first that fits counts."""
_WORDS = {
    "adaptation.data_slots": "Length of the data phase",
    "calibration.beacon_snr_db": "Beacon SNR",
    "channel.direct_distance_m": "Length of the direct link",
    "channel.direct_gain_db": "Gain of the direct link",
    "channel.distance_m": "Distance to the surface",
    "channel.max_delay_ns": "Longest path delay",
    "channel.path_loss": "Path loss model",
    "channel.path_loss_exponent": "Path loss exponent",
    "channel.paths": "Paths per UE",
    "channel.rician_k_db": "Rician K-factor",
    "channel.speed_m_s": "UE speed",
    "estimator.max_iterations": "Most iterations of the estimator",
    "estimator.name": "Estimator",
    "firmware.clock_mhz": "Firmware's clock frequency",
    "impairments.chain_drift_deg": "Phase drift of the RF chains",
    "impairments.chain_phase_deg": "Phase error of the RF chains",
    "impairments.coupling_db": "Coupling between elements",
    "impairments.dead_share": "Share of dead elements",
    "impairments.element_gain_db": "Gain error of the elements",
    "impairments.element_phase_deg": "Phase error of the elements",
    "impairments.reflection_phase_deg": "Phase error in reflection",
    "optimizer.name": "Optimizer",
    "processing.absorption_switch_us": "Switching time between absorption profiles",
    "processing.factor": "Processing time over this host's",
    "processing.fixed_us": "Processing time",
    "processing.switch_us": "Switching time",
    "radio.carrier_hz": "Carrier frequency",
    "radio.snr_db": "SNR",
    "radio.tx_power_dbm": "Transmit power",
    "scene.direct_loss_db": "Extra loss of the direct link",
    "surface.absorption_bits": "Resolution in absorption",
    "surface.adc_bits": "ADC resolution",
    "surface.reflection_bits": "Resolution in reflection",
    "surface.rf_chains": "RF chains",
    "surface.shape": "Elements along y and z",
    "surface.spacing_wavelengths": "Element spacing",
    "tracking.enabled": "Tracking",
    "tracking.hold": "Holding the configuration",
    "tracking.slots": "Training length while tracking",
    "training.slots": "Training length",
    "ue.antennas": "Antennas at each UE",
    "ue.users": "Users",
}
"""Where the key's own name would not say it well."""
_SILENT_SECTIONS = ("radio", "impairments")
_CAPITALS = {"ue": "UE", "snr": "SNR", "evm": "EVM", "rcs": "RCS", "ris": "RIS"}


class KeyLabel(NamedTuple):
    words: str
    unit: str

    @property
    def axis(self) -> str:
        return f"{self.words}, {self.unit}" if self.unit else self.words

    def at(self, value: Any) -> str:
        """A value that is a word, such as "auto", has no unit."""
        unit = "" if isinstance(value, str) else self.unit
        return f"{self.words}: {value_text(value)} {unit}".rstrip()


def key_label(key: str) -> KeyLabel:
    ending = next((ending for ending in _UNITS if key.endswith(ending)), "")
    section, _, name = key.removesuffix(ending).partition(".")
    parts = [section] * (section not in _SILENT_SECTIONS) + name.replace(".", "_").split("_")
    words = " ".join(_CAPITALS.get(part, part) for part in parts if part)
    return KeyLabel(_WORDS.get(key, words[:1].upper() + words[1:]), _UNITS.get(ending, ""))


def value_text(value: Any) -> str:
    if isinstance(value, bool):
        return "on" if value else "off"
    return f"{value:.10g}" if isinstance(value, float) else str(value)

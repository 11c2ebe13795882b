"""What a bridge reports as it ends."""

import math
from dataclasses import dataclass, field
from typing import Any

from hw_model.stream.schedule import SurfaceSchedule
from risemu.bridging.direction import Receiver
from risemu.bridging.relay import BAD_REPLIES, Relay
from risemu.results.summary import Summary, Tally, decibels
from risemu.scenario.model import Scenario

AGENTS = "Our own UEs stand beside the radios as their control agents, and send the pilots and reports."


@dataclass(kw_only=True)
class BridgeSummary(Summary):
    """The fields of `Summary` are about our UEs' own frames, but for `pace`, which is the samples', and `warnings`."""

    sample_rate_hz: float
    samples: int
    """That passed an antenna, in the direction that had most."""
    seconds: float
    """Of air time."""
    snr_db: float
    """Over the whole sample rate, at a receiving antenna: the mean over the receivers and all time, pauses included."""
    absorbed_share: float
    """Of the air time: the surface listened to pilots, or waited for its processor."""
    switching_share: float
    """Of the air time: its elements settled."""
    bad_replies: dict[str, int]
    """How many were `not_whole`, `too_large` or `not_finite`."""
    transmitters: list[dict[str, Any]] = field(default_factory=list)
    """Each one's `ue`, `urls`, `samples`, `rms` while it sent, and `bad_replies`."""
    receivers: list[dict[str, Any]] = field(default_factory=list)
    """Each one's `ue`, `urls`, the `samples` that it fetched, `snr_db`, `rx_power_dbm`, its channel's `taps` and
    `latency_samples`, and the `skipped_samples` of air time."""

    def describe(self) -> list[str]:
        """In sentences."""
        if not self.samples:
            return ["No samples have passed."]
        lines = [
            f"{self.samples:,} samples have passed at {self.sample_rate_hz / 1e6:g} MS/s: {self.seconds:.4g} s of air "
            f"time, at a pace of {self.pace['reached']:.3g} times real time.",
            f"The surface absorbed for {self.absorbed_share:.2%} of the time, and switched for "
            f"{self.switching_share:.2%}.",
        ]
        for each in self.receivers:
            level = "no signal" if math.isnan(each["snr_db"]) else "an SNR of {snr_db:.1f} dB ({rx_power_dbm:.1f} dBm)"
            lines.append(f"UE {{ue}} fetched {{samples:,}} samples, with {level}.".format_map(each))
        if any(self.bad_replies.values()):
            counts = "{not_whole} no whole number of samples, {too_large} too large, {not_finite} with NaN or infinity"
            lines.append(f"Bad replies: {counts.format_map(self.bad_replies)}.")
        return lines


def summarize(scenario: Scenario, tally: Tally, relay: Relay, schedule: SurfaceSchedule) -> BridgeSummary:
    agents = tally.summary(scenario)
    noise_dbm = scenario.noise_dbm + decibels(relay.levels.sample_rate_hz / scenario.radio.bandwidth_hz)
    clock = relay.clock
    seconds = clock / relay.levels.sample_rate_hz
    transmitters = []
    for ue, transmitter in relay.transmitters.items():
        relay.check_level(transmitter)
        sent = {"urls": [port.url for port in transmitter.ports], "samples": transmitter.samples}
        bad_replies = {kind: relay.bad_replies[ue, kind] for kind in BAD_REPLIES}
        transmitters.append({"ue": ue, **sent, "rms": transmitter.rms, "bad_replies": bad_replies})
    receivers = [receiver for direction in relay.directions for receiver in direction.receivers]
    noise_energy = sum(receiver.samples for receiver in receivers) * relay.levels.noise_rms**2
    replaced: dict[str, Any] = {
        "pace": {"asked": math.nan, "reached": seconds / (relay.wall_s or math.nan)},
        "warnings": [*relay.warnings.values(), *agents.warnings],
    }
    return BridgeSummary(
        **vars(agents) | replaced,
        sample_rate_hz=relay.levels.sample_rate_hz,
        samples=max(transmitter.samples for transmitter in relay.transmitters.values()),
        seconds=seconds,
        snr_db=decibels(sum(receiver.signal_energy for receiver in receivers) / (noise_energy or math.nan)),
        absorbed_share=schedule.samples_of("absorbing", clock) / (clock or math.nan),
        switching_share=schedule.samples_of("switching", clock) / (clock or math.nan),
        bad_replies={kind: sum(relay.bad_replies[ue, kind] for ue in relay.transmitters) for kind in BAD_REPLIES},
        transmitters=transmitters,
        receivers=[
            _figures_of(receiver, relay.levels.noise_rms, noise_dbm) | {"skipped_samples": direction.skipped}
            for direction in relay.directions
            for receiver in direction.receivers
        ],
    )


def _figures_of(receiver: Receiver, noise_rms: float, noise_dbm: float) -> dict[str, Any]:
    snr_db = decibels(receiver.signal_energy / (receiver.samples * noise_rms**2 or math.nan))
    return {
        "ue": receiver.ue,
        "urls": [port.url for port in receiver.ports],
        "samples": min(port.delivered for port in receiver.ports),
        "snr_db": snr_db,
        "rx_power_dbm": noise_dbm + snr_db,
        "taps": max(link.taps for link in receiver.links.values()),
        "latency_samples": max(link.latency for link in receiver.links.values()),
    }

"""Figures over a whole run, gathered in constant memory."""

import math
import random
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from controller.training.outside.settings import NOMINAL_MHZ
from protocol.timing import BACKGROUND_TASKS, PROCESSING_STAGES, STAGES
from risemu.results.diagnosis import diagnose, diagnose_deadline, diagnose_pace, diagnose_processing
from risemu.results.energy import EnergyTally
from risemu.results.frame_row import FrameRow
from risemu.results.packets import PacketTally
from risemu.results.target_times import TOTAL, stages_of
from risemu.results.users import UserTally
from risemu.scenario.model import Scenario

LATENCIES = ("turnaround", *STAGES, *BACKGROUND_TASKS)
KEPT_LATENCIES = 8192
"""Percentiles come from at most so many frames, which bounds the memory of an endless run."""
_MOST_TARGET_STAGES = 64
"""A firmware may name other stages in each frame. Later names count only toward the total."""
_RATES = ("achieved", "perfect_csi", "random", "effective")
_RATES_WHERE_KNOWN = ("centre", "ours", "ours_delivered")
_AVERAGED = (
    "nmse", "chapter_nmse", "evm", "pilot_snr_db", "unfit", "frequency1_hz", "frequency2_hz", "timing1_slots",
    "timing2_slots", "pilot_slots", "feedback_slots", "air_slots",
    *(f"rate_{name}" for name in (*_RATES, *_RATES_WHERE_KNOWN)),
)  # fmt: skip


def decibels(ratio: float) -> float:
    return 10 * math.log10(ratio) if ratio > 0 else math.nan


@dataclass
class Summary:
    """Means are over completed frames; a figure that no frame gave is NaN."""

    frames_completed: int
    frames_failed: int
    failures: dict[str, int]
    """Failed frames by abort code."""
    nmse_db: float
    chapter_nmse: float
    ber: float
    evm: float
    rate_bps_hz: dict[str, float]
    """`delivered`, over all air time, failed frames included; and the bounds `achieved`, `perfect_csi`, `random` and
    `effective`, the last weighted by air time. With subcarriers also `centre`;
    with a user's firmware also `ours` and `ours_delivered`."""
    latency_us: dict[str, dict[str, float]]
    """For `turnaround`, its stages and the background tasks outside it:
    `p50`, `p90`, `p99`, `max` and `jitter` (the standard deviation)."""
    pids: list[int] = field(default_factory=list)
    """The controller's process, then the UEs'."""
    warnings: list[str] = field(default_factory=list, kw_only=True)
    """What went wrong with the link, and the likely cause."""
    delivered_mbit_s: float = field(default=math.nan, kw_only=True)
    position_error_m: dict[str, float] = field(default_factory=dict, kw_only=True)
    """In a scene: `p50` and `p90` over the UEs and frames whose range was known."""
    localization: dict[str, float] = field(default_factory=dict, kw_only=True)
    """In a scene: the share of fixes with `range_known`, and of those the share `within_radius` (ideally 0.9)."""
    frames_held: int = field(default=0, kw_only=True)
    """Of the completed frames, those without pilots. They count for the rates, but have no NMSE and no latency."""
    processing_us: dict[str, float] = field(default_factory=dict, kw_only=True)
    """From the last pilot to reflection, in the median: the air time that the rates have `assumed` for it, and what
    was `measured` on this host, or reported by a user's firmware."""
    rx_power_dbm: float = field(default=math.nan, kw_only=True)
    """In a scene: the mean power at a receiving antenna, as `predict` defines it, under the configuration set."""
    deadline: dict[str, float] = field(default_factory=dict, kw_only=True)
    """With `processing.deadline_us`: that time as `us`, the `frames` that were timed, and their `misses`."""
    delivered_is: str = field(default="computed", kw_only=True)
    """`counted` from the packets that arrived; `computed` for an ideal code on the known sequence; or `mixed`."""
    link: dict[str, float] = field(default_factory=dict, kw_only=True)
    """With FEC: the sums of the frames' `packets`, `packet_bytes`, `packets_dropped`, `blocks`, `block_errors`
    and `retransmissions`; the `block_error_ratio` of first transmissions; and `packet_delay_ms`, the mean over packets.
    A run with a file or datagrams adds what no frame has told of, such as the packets that were left in a queue."""
    pace: dict[str, float] = field(default_factory=dict, kw_only=True)
    """Seconds of air time in a second of wall time: as `asked` (NaN if not), and as `reached` from the first frame
    on."""
    users: list[dict[str, Any]] = field(default_factory=list, kw_only=True)
    """With `ue.users`, each one's `ue`, `rate_bps_hz`, `frames_completed` and `air_share`. Their `delivered` add up."""
    energy: dict[str, float] = field(default_factory=dict, kw_only=True)
    """By the assumptions of `[power]`: the surface's mean `power_w`, and the `mbit_per_j` that were delivered for its
    energy and what the UEs radiated."""
    target_us: dict[str, dict[str, float]] = field(default_factory=dict, kw_only=True)
    """As `latency_us`, for the times that a user's firmware reported: each of its stages, and their `total`."""
    target_clock_mhz: float | None = field(default=None, kw_only=True)
    """At which its instructions were turned into those times. None if it reports nanoseconds."""

    def describe_target(self) -> str:
        return f"target at {self.target_clock_mhz:g} MHz" if self.target_clock_mhz else "target, by its own clock"


def spread(values: np.ndarray) -> dict[str, float]:
    figures = [*np.percentile(values, (50, 90, 99, 100)), np.std(values)] if len(values) else [math.nan] * 5
    return {name: round(float(x), 1) for name, x in zip(("p50", "p90", "p99", "max", "jitter"), figures, strict=True)}


class Tally:
    """The first `warm_up` completed frames with pilots count for everything but latency."""

    def __init__(self, warm_up: int = 0) -> None:
        self.completed = 0
        self._trained = 0
        self._misses = 0
        self._warm_up = warm_up
        self._failures: Counter[str] = Counter()
        self._sums = dict.fromkeys(_AVERAGED, 0.0)
        self._counts = dict.fromkeys(self._sums, 0)
        self._bits = 0
        self._bit_errors = 0
        self._air_slots = 0
        self._wall_ms = 0.0
        self.packets = PacketTally()
        self._users = UserTally()
        self._energy = EnergyTally()
        self._delivered = 0.0
        self._received_mw = 0.0
        self._kept = np.zeros((KEPT_LATENCIES, len(LATENCIES)))
        self._worst = np.zeros(len(LATENCIES))
        self._processing_us = np.zeros(KEPT_LATENCIES)
        self._target_us: dict[str, np.ndarray] = {}
        self._counts_instructions = False
        self._rng = random.Random(0)
        self._fixes = 0
        self._ranged = 0
        self._within = 0
        self._position_errors = np.zeros(KEPT_LATENCIES)

    def add(self, row: FrameRow) -> None:
        self._air_slots += row.idle_slots + row.air_slots
        self._wall_ms += row.wall_ms
        self.packets.add(row)
        self._users.add(row)
        self._energy.add(row)
        self._delivered += row.rate_delivered * row.air_slots
        if not row.completed:
            self._failures[row.status] += 1
            return
        self.completed += 1
        if not math.isnan(row.rx_power_dbm):
            self._received_mw += 10 ** (row.rx_power_dbm / 10)
        self._bits = self._bits + row.bits
        self._bit_errors = self._bit_errors + row.bit_errors
        for name in self._sums:
            value = getattr(row, name)
            if not math.isnan(value) and not (row.held and name in ("unfit", "pilot_slots")):
                weight = row.air_slots if name == "rate_effective" else 1
                self._sums[name] += weight * value
                self._counts[name] += weight
        if row.held:
            return
        self._trained += 1
        if timed := self._timed:
            latencies = [row.latency_us[name] for name in LATENCIES]
            self._misses += row.late
            self._worst = np.maximum(self._worst, latencies)
            self._keep(self._kept, timed, latencies)
            ours_us = sum(row.latency_us[stage] for stage in PROCESSING_STAGES)
            self._keep(self._processing_us, timed, ours_us if math.isnan(row.firmware_us) else row.firmware_us)
            if not math.isnan(row.firmware_us):
                self._add_target_times(row, timed)
        for fix in row.fixes:
            self._fixes += 1
            if not math.isnan(fix["error_m"]):
                self._ranged = self._ranged + 1
                self._within = self._within + (fix["error_m"] <= fix["radius_m"])
                self._keep(self._position_errors, self._ranged, fix["error_m"])

    def _add_target_times(self, row: FrameRow, number: int) -> None:
        """A stage that a frame does not name took no time in it."""
        self._counts_instructions = bool(row.firmware_instructions)
        stages = stages_of(row) | {TOTAL: row.firmware_us}
        for name in stages:
            if name not in self._target_us and len(self._target_us) < _MOST_TARGET_STAGES:
                self._target_us[name] = np.zeros(KEPT_LATENCIES)
        for name, kept in self._target_us.items():
            self._keep(kept, number, stages.get(name, 0))

    def _keep(self, kept: np.ndarray, number: int, value: object) -> None:
        """Reservoir sampling: every value while they fit, a uniform sample after that. `number` counts from 1."""
        place = number - 1 if number <= len(kept) else self._rng.randrange(number)
        if place < len(kept):
            kept[place] = value

    @property
    def _timed(self) -> int:
        return max(self._trained - self._warm_up, 0)

    @property
    def latencies(self) -> dict[str, np.ndarray]:
        """Frame by frame, in microseconds."""
        return dict(zip(LATENCIES, self._kept[: self._timed].T, strict=True))

    def summary(self, scenario: Scenario | None = None) -> Summary:
        mean = {
            name: total / self._counts[name] if self._counts[name] else math.nan for name, total in self._sums.items()
        }
        mean["delivered"] = self._delivered / self._air_slots if self._air_slots else math.nan
        mean["ber"] = self._bit_errors / self._bits if self._bits else math.nan
        failed = self._failures.total()
        latency = {name: spread(values) for name, values in self.latencies.items()}
        if self._timed:
            for name, worst in zip(LATENCIES, self._worst, strict=True):
                latency[name]["max"] = round(float(worst), 1)
        rates = {"delivered": mean["delivered"]} | {name: mean[f"rate_{name}"] for name in _RATES}
        rates |= {name: mean[f"rate_{name}"] for name in _RATES_WHERE_KNOWN if self._counts[f"rate_{name}"]}
        summary = Summary(
            frames_completed=self.completed,
            frames_failed=failed,
            failures=dict(self._failures),
            nmse_db=decibels(mean["nmse"]),
            chapter_nmse=mean["chapter_nmse"],
            ber=mean["ber"],
            evm=mean["evm"],
            rate_bps_hz=rates,
            latency_us=latency,
            rx_power_dbm=decibels(self._received_mw / max(self.completed, 1)),
            frames_held=self.completed - self._trained,
            link=self.packets.figures(),
            target_us={name: spread(kept[: self._timed]) for name, kept in self._target_us.items()},
        )
        if self.packets.frames:
            summary.delivered_is = "counted" if self.packets.frames == self.completed else "mixed"
        if self._fixes:
            errors_m = self._position_errors[: self._ranged] if self._ranged else [math.nan]
            summary.position_error_m = {f"p{share}": float(np.percentile(errors_m, share)) for share in (50, 90)}
            within = self._within / self._ranged if self._ranged else math.nan
            summary.localization = {"range_known": self._ranged / self._fixes, "within_radius": within}
        if scenario:
            summary.warnings = diagnose(
                mean, failed / max(failed + self.completed, 1), scenario, self.packets.lightly_loaded
            )
            summary.energy = self._energy.figures(scenario)
            summary.pace = self._pace(scenario)
            summary.warnings += diagnose_pace(**summary.pace, wall_s=self._wall_ms / 1000)
            if scenario.ue.users:
                summary.users = self._users.figures([user for _, user in scenario.ue.links], self._air_slots)
            if self._counts_instructions:
                summary.target_clock_mhz = scenario.firmware.clock_mhz or NOMINAL_MHZ
            summary.processing_us = self._processing(scenario)
            if not scenario.looks_states_up:  # whose look-up is nothing beside its patterns
                summary.warnings += diagnose_processing(**summary.processing_us)
            if deadline_us := scenario.processing.deadline_us:
                summary.deadline = {"us": deadline_us, "frames": self._timed, "misses": self._misses}
                summary.warnings += diagnose_deadline(**summary.deadline, p90_us=latency["turnaround"]["p90"])
            summary.delivered_mbit_s = mean["delivered"] * scenario.radio.bandwidth_hz / 1e6
        return summary

    def _pace(self, scenario: Scenario) -> dict[str, float]:
        air_ms = self._air_slots * scenario.radio.slot_us / 1000
        return {"asked": scenario.emulation.pace or math.nan, "reached": air_ms / (self._wall_ms or math.nan)}

    def _processing(self, scenario: Scenario) -> dict[str, float]:
        measured = spread(self._processing_us[: self._timed])["p50"]
        factor = 1 if scenario.firmware.clock_mhz else scenario.processing.factor
        fixed_us = 0 if scenario.looks_states_up else scenario.processing.fixed_us
        return {"assumed": factor * measured if factor else fixed_us, "measured": measured}

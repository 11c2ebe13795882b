"""A scenario's sections, which are every package's settings, and what follows from their keys alone."""

import math
from typing import Literal

import numpy as np
from pydantic import Field

from controller.calibration.settings import CalibrationSettings
from controller.configuration.settings import PolicySettings
from controller.estimation.settings import EstimatorSettings
from controller.link_adaptation.settings import AdaptationSettings
from controller.processor.settings import ProcessingSettings
from controller.reflection.settings import OptimizerSettings
from controller.training.outside.settings import OutsideFirmwareSettings
from controller.training.passive.limits import patterns_of
from controller.training.passive.settings import PassiveSettings
from controller.training.settings import TrackingSettings, TrainingSettings
from hw_model.channel.geometric import GeometricMedium
from hw_model.channel.pose import seen_from_surface
from hw_model.channel.scene import SceneMedium
from hw_model.channel.traced import Snapshots
from hw_model.settings import (
    ChannelSettings,
    ImpairmentSettings,
    RadioSettings,
    SceneSettings,
    Settings,
    SurfaceSettings,
)
from hw_model.surface.design import Surface
from protocol.fields import SUBARRAY
from protocol.messages import MAX_PHASE_SLOTS
from protocol.settings import DataSettings, EmulationSettings, FaultSettings, FrameSettings, TimerSettings
from risemu.formats.channels.options import ChannelFileOptions
from risemu.scenario.files import stored_channels, stored_paths
from ue_emulator.settings import UeSettings

_SAMPLES_PER_PATH = 12
"""Of the first training. Fewer save air time and miss weak paths; with 12, the default keeps over 99% of its rate."""
_ONE_BIT_FACTOR = 5
"""Times as many, from converters that keep only signs. The default delivers most with 4 to 6 times as many."""
_PATHS_IN_A_FILE = 9
"""A guess, as a file does not say. A richer channel makes the firmware lengthen its training."""
_SUBCARRIERS_THAT_HELP = 16
"""From this many, delays tell the paths apart so well that half the slots will do."""


class PanelSettings(Settings):
    port: str | None = None
    """A serial port with an OpenSourceRIS panel, which then mirrors each frame's states."""
    timeout_s: float = Field(default=1, gt=0, le=60)
    """How long the panel may take to answer."""


class PowerSettings(Settings):
    element_mw: float = Field(default=0.9, ge=0, le=1e9)
    """What an element draws with its share of the control, all the time. All four are
    [assumptions](passive.md#energy), and change no rate."""
    chain_mw: float = Field(default=80, ge=0, le=1e9)
    """An RF chain without its converters, while it listens."""
    converter_fj: float = Field(default=270, ge=0, le=1e12)
    """For each conversion step: a chain's two converters each draw this × 2^`adc_bits` × `bandwidth_hz`."""
    processor_mw: float = Field(default=2000, ge=0, le=1e9)
    """The processor, in the air time that `[processing]` charges for its work."""


class Sections(Settings):
    format_version: Literal[1, 2, 3, 4, 5] = 1
    seed: int = Field(default=0, ge=0, lt=2**63)
    """Decides the channels, the noise, the training plan and the faults."""
    surface: SurfaceSettings = SurfaceSettings()
    channel: ChannelSettings = ChannelSettings()
    channel_file: ChannelFileOptions = ChannelFileOptions()
    radio: RadioSettings = RadioSettings()
    ue: UeSettings = UeSettings()
    training: TrainingSettings = TrainingSettings()
    estimator: EstimatorSettings = EstimatorSettings()
    optimizer: OptimizerSettings = OptimizerSettings()
    tracking: TrackingSettings = TrackingSettings()
    adaptation: AdaptationSettings = AdaptationSettings()
    processing: ProcessingSettings = ProcessingSettings()
    frame: FrameSettings = FrameSettings()
    timers: TimerSettings = TimerSettings()
    faults: FaultSettings = FaultSettings()
    panel: PanelSettings = PanelSettings()
    impairments: ImpairmentSettings = ImpairmentSettings()
    calibration: CalibrationSettings = CalibrationSettings()
    scene: SceneSettings = SceneSettings()
    firmware: OutsideFirmwareSettings = OutsideFirmwareSettings()
    passive: PassiveSettings = PassiveSettings()
    data: DataSettings = DataSettings()
    emulation: EmulationSettings = EmulationSettings()
    power: PowerSettings = PowerSettings()
    policy: PolicySettings = PolicySettings()

    @property
    def coded(self) -> bool:
        return self.data.code != "none"

    @property
    def scene_channels(self) -> SceneMedium | None:
        """None for a scene that is traced, whose channels come from a file."""
        if not self.scene.ue_positions_m or self.scene.file or self.channel.file:
            return None
        return self.scene_without_walls

    @property
    def scene_without_walls(self) -> SceneMedium:
        return SceneMedium(seen_from_surface(self.scene), self.surface, self.radio, station=bool(self.ue.users))

    @property
    def geometric_medium(self) -> GeometricMedium:
        """It counts unless there is a scene or a channel file."""
        surface = self.surface
        return GeometricMedium(
            self.channel, self.radio, surface.shape, self.seed, surface.spacing_wavelengths, station=bool(self.ue.users)
        )

    @property
    def holds(self) -> bool:
        return self.tracking.hold or self.optimizer.shared

    @property
    def noise_var(self) -> float:
        """Relative to the first UE's full power."""
        scene = self.scene_channels
        return self.radio.noise_var * (scene.gain_at_1_m(ue=1) if scene and self.radio.snr_db != "link_budget" else 1)

    @property
    def sender_power_dbm(self) -> float:
        return self.radio.tx_powers_dbm[self.ue.sender - 1]

    @property
    def noise_dbm(self) -> float:
        """At a receiving antenna. Where the SNR is given as a number, it follows from that and the transmit power."""
        return self.radio.tx_powers_dbm[0] + 10 * math.log10(self.noise_var)

    @property
    def is_passive(self) -> bool:
        return self.surface.rf_chains == 0

    @property
    def scans(self) -> bool:
        """Whether the receiver measures the link, in place of the surface."""
        return self.is_passive or bool(self.surface.baseline)

    @property
    def sweeps_beams(self) -> bool:
        return self.is_passive and self.passive.method == "sweep"

    @property
    def looks_states_up(self) -> bool:
        """Whether the states need neither an estimate nor an optimization."""
        return bool(self.surface.baseline) or self.sweeps_beams

    @property
    def moves(self) -> bool:
        return bool(self.channel.speed_m_s or self.file_duration_s) or self.scene.moves

    def stored_paths(self) -> Snapshots | None:
        return stored_paths(self.channel, self.channel_file)

    @property
    def file_duration_s(self) -> float | None:
        """Of a channel file with a time axis."""
        stored = self.stored_paths() or stored_channels(self.channel, self.channel_file)
        return None if not stored or stored.time_s is None else float(np.ptp(stored.time_s))

    @property
    def impaired(self) -> bool:
        """Whether the board departs from its data sheet, or its calibration from the board."""
        return self.impairments != ImpairmentSettings(noise_error_db=self.impairments.noise_error_db)

    @property
    def adapts(self) -> bool:
        fixed_format = all(map(self.frame.is_set, FrameSettings.model_fields))
        return not fixed_format if self.adaptation.enabled is None else self.adaptation.enabled

    def shortest_training(self, antennas: tuple[int, ...]) -> int:
        """`refined` needs samples for each path; the other estimators need one for each unknown."""
        if self.is_passive:
            return min(patterns_of(self.passive, self.surface.shape) * antennas[self.ue.sender - 1], MAX_PHASE_SLOTS)
        paths = self.training.expected_paths or self._likely_paths()
        per_path = _SAMPLES_PER_PATH * (_ONE_BIT_FACTOR if self.surface.adc_bits == 1 else 1)
        if self.estimator.name != "refined":
            samples: float = math.prod(self.surface.shape) * sum(antennas)
        elif self.radio.subcarriers < _SUBCARRIERS_THAT_HELP:
            samples = per_path * len(antennas) * paths * self._size_factor()
        else:
            return math.ceil(
                max(per_path * paths * self._size_factor() / self.surface.rf_chains, 4) * len(antennas) / 2
            )
        # A larger array has no more paths, so a firmware that can lengthen its training starts no later for it.
        counted = [min(count, SUBARRAY) for count in antennas] if self.adapts else antennas
        return min(max(math.ceil(samples / self.surface.rf_chains), 2 * sum(counted)), MAX_PHASE_SLOTS)

    def _likely_paths(self) -> float:
        """Of a hop, in the mean over both."""
        if self.scene_channels:
            return min(len(self.scene.scatterers_m) + 2, _PATHS_IN_A_FILE)
        if self.channel.file:
            return _PATHS_IN_A_FILE
        return sum(fading.paths_to_train for fading in self.geometric_medium.fadings) / 2

    def _size_factor(self) -> float:
        """A larger surface has more directions to tell apart, and its long waveguides lose their far elements.

        This is a fit to the lengths that kept about 98% of the rate on surfaces from 16×16 to 64×64.
        """
        heard_share = float(np.mean(abs(Surface.build(self.surface).waveguide) ** 2))
        return max(math.prod(self.surface.shape) / 850 / max(heard_share, 0.01), 1) ** 0.3

    def describe_surface(self) -> str:
        surface = self.surface
        if surface.baseline == "absent":
            return "No surface"
        if surface.baseline == "plate":
            return f"A metal plate the size of {surface.shape[0]}×{surface.shape[1]} elements"
        chains = "passive" if self.is_passive else f"{surface.rf_chains} RF chains ({surface.connection})"
        return f"{surface.shape[0]}×{surface.shape[1]} elements, {chains}"

    def describe_firmware(self) -> str:
        """The user's own, or else our pilots, estimator and optimizer."""
        if self.firmware.given:
            return f"the firmware {self.firmware.command or self.firmware.url}"
        if self.surface.baseline:
            return "random states, no training" if self.surface.baseline == "random" else "no training"
        if self.is_passive:
            patterns = patterns_of(self.passive, self.surface.shape)
            if self.sweeps_beams:
                return f"a sweep of {patterns} beams"
            if self.passive.method == "sparse":
                more = " or more" * (self.passive.patterns == "auto")
                return f"{patterns}{more} random patterns, sparse paths + {self.optimizer.name}"
            return f"{patterns} patterns, cascaded least squares + {self.optimizer.name}"
        return f"{self.describe_training()}, {self.estimator.name} + {self.optimizer.name}"

    def describe_training(self) -> str:
        grows = self.training.slots == "auto" and self.adapts and self.estimator.is_built_in
        slots = self.training.slots
        slots = self.shortest_training(self.ue.antennas_in_a_frame) if slots == "auto" else slots
        return f"{slots}{' or more' * grows} {self.training.kind} pilots"

"""What is known about a surface before any signal arrives: its data sheet and calibration."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from hw_model.geometry import Spacing
from hw_model.settings import RadioSettings, SurfaceSettings
from hw_model.surface.codebook import Codebook
from hw_model.surface.sensors import OFF_AND_ON, place_sensors


def guide_positions_m(settings: SurfaceSettings) -> np.ndarray:
    """How far each element sits along its waveguide.

    A fully connected network has no single guide; each element is given the run that it would have on its own chain's,
    so that the two architectures differ in their wiring alone.
    """
    elements = settings.shape[0] * settings.shape[1]
    has_guides = settings.rf_chains and settings.connection != "sensors"
    per_guide = math.ceil(elements / settings.rf_chains) if has_guides else 1
    return settings.waveguide_pitch_m * (np.arange(elements) % per_guide)


@dataclass(frozen=True, eq=False)
class Surface:
    """Element `iy * Nz + iz` sits at (iy, iz). Consecutive runs of `group` elements share a waveguide."""

    shape: tuple[int, int]
    chains: int
    blocks: int
    """Waveguides: one per chain when partially connected; one in all, heard by every chain, when fully connected."""
    waveguide: np.ndarray
    """The diagonal of P: (elements,), or (subcarriers, elements)."""
    absorption: Codebook
    reflection: Codebook
    adc_bits: int
    spacing_wavelengths: Spacing = 0.5
    carrier_hz: float | None = None
    """Given where ranges or subcarriers call for it."""
    subcarrier_hz: np.ndarray | None = None
    """Offsets from the carrier, if there are several."""
    sensors: np.ndarray | None = None
    """The element that each chain is wired to, if so. To the firmware that is a fully connected surface whose chains
    each keep one profile, in which that element is on and all others are off."""

    @classmethod
    def build(
        cls,
        settings: SurfaceSettings,
        absorption: Codebook | None = None,
        reflection: Codebook | None = None,
        radio: RadioSettings | None = None,
    ) -> Self:
        """Measured codebooks, where given, replace those of the settings. β grows in proportion to the frequency."""
        blocks = max(settings.rf_chains, 1) if settings.connection == "partial" else 1
        offsets = np.array(radio.subcarrier_hz) if radio and radio.subcarrier_hz else None
        ratio = 1 + offsets[:, None] / radio.carrier_hz if radio and offsets is not None else 1
        exponent = settings.waveguide_attenuation_np_m + 1j * settings.waveguide_wavenumber_rad_m * ratio
        sensors = None
        if settings.connection == "sensors" and settings.rf_chains:
            sensors = place_sensors(settings.shape, settings.rf_chains)
            absorption = OFF_AND_ON
        return cls(
            shape=settings.shape,
            chains=settings.rf_chains,
            blocks=blocks,
            waveguide=np.exp(-guide_positions_m(settings) * exponent),
            absorption=absorption or Codebook.from_bits(settings.absorption_bits),
            reflection=reflection or Codebook.from_bits(settings.reflection_bits, settings.element),
            adc_bits=settings.adc_bits,
            spacing_wavelengths=settings.spacing_wavelengths,
            carrier_hz=radio.carrier_hz if radio else None,
            subcarrier_hz=offsets,
            sensors=sensors,
        )

    @property
    def elements(self) -> int:
        return self.shape[0] * self.shape[1]

    @property
    def band(self) -> tuple[int, ...]:
        """The shape of the subcarrier axis, which arrays have before their last two: (K,), or () for none."""
        return self.waveguide.shape[:-1]

    @property
    def frequency_ratio(self) -> float | np.ndarray:
        """Each subcarrier's frequency over the carrier's."""
        return 1.0 if self.subcarrier_hz is None or not self.carrier_hz else 1 + self.subcarrier_hz / self.carrier_hz

    @property
    def group(self) -> int:
        return self.elements // self.blocks

    def pause_slots(self, selection: np.ndarray, switch_slots: float) -> int:
        """The air time in which the elements settle, if the chains take the profiles `selection` (slots, chains)."""
        if not switch_slots or self.sensors is not None:
            return 0
        changes = np.count_nonzero((selection[1:] != selection[:-1]).any(axis=1))
        return math.ceil((1 + changes) * switch_slots)

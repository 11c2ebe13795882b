"""Scenario sections that describe the hardware and the radio channel."""

import math
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

MAX_ELEMENTS = 16384
MAX_CODEBOOK_BITS = 12
Decibels = Annotated[float, Field(ge=-200, le=200)]
Angle = Annotated[float, Field(ge=0, le=180)]
Distance = Annotated[float, Field(ge=0.01, le=1e6)]


class Settings(BaseModel):
    """A scenario section: immutable, finite, and closed to unknown keys."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True)


def check_codebook_bits(bits: int) -> int:
    if bits == 1:
        raise ValueError("b = 1 leaves a single state, because the phases 0 and 2π coincide; two states need b = 2")
    if not 2 <= bits <= MAX_CODEBOOK_BITS:
        raise ValueError(f"b must be between 2 and {MAX_CODEBOOK_BITS}")
    return bits


class SurfaceSettings(Settings):
    shape: tuple[Annotated[int, Field(ge=1)], Annotated[int, Field(ge=1)]] = (16, 16)
    """Elements along y and z. A channel file's own shape replaces it."""
    rf_chains: int = Field(default=4, ge=1)
    """From 1 to the number of elements (fully digital)."""
    connection: Literal["partial", "full"] = "partial"
    """Each chain has a waveguide of its own, or hears every element."""
    absorption_bits: int = 3
    """The chapter's b: 2^(b−1) Lorentzian states."""
    reflection_bits: int | Literal["continuous"] = 3
    """The same for reflection, or `"continuous"`."""
    absorption_table: Path | None = None
    """A table of measured states, in place of `absorption_bits`."""
    reflection_table: Path | None = None
    """A table of measured states, in place of `reflection_bits`."""
    waveguide_pitch_m: float = Field(default=0.01, ge=0, le=10)
    """Distance between neighbouring elements on a waveguide."""
    waveguide_attenuation_np_m: float = Field(default=0.6, ge=0, le=1000)
    """α, in nepers per metre."""
    waveguide_wavenumber_rad_m: float = Field(default=827.67, ge=0, le=1e6)
    """β, in radians per metre."""
    adc_bits: int = Field(default=12, ge=1, le=24)
    """Resolution of each of the I and Q converters."""

    @field_validator("absorption_bits", "reflection_bits")
    @classmethod
    def _has_states(cls, bits: int | str) -> int | str:
        return check_codebook_bits(bits) if isinstance(bits, int) else bits

    @model_validator(mode="after")
    def _chains_fit(self) -> Self:
        elements = self.shape[0] * self.shape[1]
        if elements > MAX_ELEMENTS:
            raise ValueError(f"shape gives {elements} elements; the limit is {MAX_ELEMENTS}")
        if self.rf_chains > elements:
            raise ValueError(f"rf_chains = {self.rf_chains} is more than the {elements} elements")
        if self.connection == "partial" and elements % self.rf_chains:
            raise ValueError(
                f"rf_chains = {self.rf_chains} must divide the {elements} elements when partially connected"
            )
        return self


class ChannelSettings(Settings):
    file: Path | None = None
    """A channel file, whose draws are used in turn, in place of the geometric model below."""
    paths: int = Field(default=3, ge=1, le=256)
    """Paths between each UE and the surface."""
    polar_range_deg: tuple[Angle, Angle] = (45, 135)
    """Paths arrive at polar angles within this range; 90 is broadside."""
    distance_m: tuple[Distance, Distance] = (1, 1)
    """From each UE to the surface. Path loss is distance^−exponent, so 1 m gives entries of unit mean power."""
    path_loss_exponent: float = Field(default=2.2, ge=0, le=10)
    """See `distance_m`."""
    direct_gain_db: Decibels | None = None
    """Mean entry power of the direct link between the UEs; without it, that link is blocked."""
    reciprocity: Literal["transpose", "hermitian"] = "transpose"
    """Surface to UE is the transpose of UE to surface, or, as in the chapter, its Hermitian transpose."""
    evolution: Literal["independent", "continuous"] = "independent"
    """Each frame draws new paths, or the same paths live on from frame to frame."""
    speed_m_s: float = Field(default=0, ge=0, le=1000)
    """Of both UEs. Each path gets its own Doppler shift."""
    scatterer_distance_m: Distance = 10
    """With continuous evolution, directions turn at up to speed / this distance."""
    blockage_frame: int | None = Field(default=None, ge=0)
    """From this frame on, the first UE's strongest path is cut, and a weaker one comes from a new direction."""
    blockage_loss_db: Decibels = 6
    """How much weaker."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.polar_range_deg[0] > self.polar_range_deg[1]:
            raise ValueError("polar_range_deg must give the smaller angle first")
        if self.file:
            for key, field in type(self).model_fields.items():
                if key not in ("file", "reciprocity") and getattr(self, key) != field.default:
                    raise ValueError(f"{key} shapes the geometric model, and cannot apply to the channels of a file")
        return self


class RadioSettings(Settings):
    snr_db: Decibels | Literal["link_budget", "auto"] = "auto"
    """A UE's total transmit power over the noise variance per RF chain or antenna. `"link_budget"` derives it from
    the next three keys. `"auto"` is that for a file in physical amplitudes (mean entry power below −20 dB), else 10."""
    tx_power_dbm: Decibels = 23
    """Of each UE."""
    noise_figure_db: float = Field(default=7, ge=0, le=100)
    """Of the surface's chains and of the UEs."""
    bandwidth_hz: float = Field(default=120e3, ge=1, le=1e12)
    """Also the symbol rate: a slot lasts 1 / bandwidth."""
    carrier_hz: float = Field(default=15e9, ge=1, le=1e15)
    """Sets the Doppler shifts."""

    @property
    def slot_us(self) -> float:
        return 1e6 / self.bandwidth_hz

    @property
    def noise_var(self) -> float:
        """Relative to a UE's full power. The link budget's noise is kT·B·F at 290 K."""
        if self.snr_db == "auto":
            raise ValueError("snr_db is still 'auto'")
        noise_dbm = -173.975 + 10 * math.log10(self.bandwidth_hz) + self.noise_figure_db
        return 10 ** (-(self.tx_power_dbm - noise_dbm if self.snr_db == "link_budget" else self.snr_db) / 10)

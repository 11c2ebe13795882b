"""Scenario sections that describe the hardware and the radio channel."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

MAX_ELEMENTS = 16384
MAX_CODEBOOK_BITS = 12
Decibels = Annotated[float, Field(ge=-300, le=300)]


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
    rf_chains: int = Field(4, ge=1)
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
    waveguide_pitch_m: float = Field(0.01, ge=0, le=10)
    """Distance between neighbouring elements on a waveguide."""
    waveguide_attenuation_np_m: float = Field(0.6, ge=0, le=1000)
    """α, in nepers per metre."""
    waveguide_wavenumber_rad_m: float = Field(827.67, ge=0, le=1e6)
    """β, in radians per metre."""
    adc_bits: int = Field(12, ge=1, le=24)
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

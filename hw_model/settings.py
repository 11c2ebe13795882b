"""Scenario sections that describe the hardware and the radio channel."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError, ValidationInfo, field_validator, model_validator

from hw_model.errors import InputError

MAX_ELEMENTS = 16384
MAX_CODEBOOK_BITS = 12
MAX_SUBCARRIERS = 256
MAX_WAYPOINTS = 1000
SPEED_OF_LIGHT_M_S = 299_792_458
Decibels = Annotated[float, Field(ge=-200, le=200)]
Angle = Annotated[float, Field(ge=0, le=180)]
Distance = Annotated[float, Field(ge=0.01, le=1e6)]
Pitch = Annotated[float, Field(ge=0.1, le=1)]
Spread = Annotated[float, Field(ge=0, le=1e6)]
Coordinate = Annotated[float, Field(ge=-1e6, le=1e6)]
Point = tuple[Coordinate, Coordinate, Coordinate]
Speed = Annotated[float, Field(ge=0, le=1000)]
Exponent = Annotated[float, Field(ge=0, le=10)]
Nanoseconds = Annotated[float, Field(ge=0, le=1e9)]
FadingModel = Literal["paths", "rician", "cdl-a", "cdl-b", "cdl-c", "cdl-d", "cdl-e"]
PathLossLaw = Literal["exponent", "free_space", "umi", "uma", "indoor"]
Element = Literal["lorentzian", "ideal"]
Value = TypeVar("Value")


def both(given: Value | tuple[Value, Value]) -> tuple[Value, Value]:
    """Of a key that takes one value, or one for each UE of a pair."""
    return given if isinstance(given, tuple) else (given, given)


def one_if_alike(given: Any) -> Any:
    return given[0] if isinstance(given, tuple) and given[0] == given[1] else given


class Settings(BaseModel):
    """A scenario section: immutable, finite, and closed to unknown keys."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True)

    if not TYPE_CHECKING:  # which knows each section's own arguments

        def __init__(self, /, **keys: Any) -> None:
            try:
                super().__init__(**keys)
            except ValidationError as error:
                first = error.errors()[0]
                place = ".".join([type(self).__name__, *map(str, first["loc"])])
                raise InputError(f"{place}: {first['msg'].removeprefix('Value error, ')}") from None

        __init__.__pydantic_base_init__ = True  # or pydantic would call it for each section of a file, too

    @classmethod
    def checked(cls, name: str, given: Any) -> Self:
        """An argument, checked anew: pydantic's `model_copy` and `model_construct` check nothing."""
        if not isinstance(given, cls):
            raise InputError(f"{name} must be a {cls.__name__}, not a {type(given).__name__}")
        return cls(**given._as_given())

    def _as_given(self) -> dict[str, Any]:
        given = {key: value for key, value in vars(self).items() if key in self.model_fields_set}
        return {key: value._as_given() if isinstance(value, Settings) else value for key, value in given.items()}


def check_codebook_bits(bits: int, element: str = "lorentzian") -> int:
    if element == "ideal":
        if not 1 <= bits < MAX_CODEBOOK_BITS:
            raise InputError(f"an ideal element has 1 to {MAX_CODEBOOK_BITS - 1} bits, or is continuous")
    elif bits == 1:
        raise InputError(
            "b = 1 leaves a single state, because the phases 0 and 2π coincide; two states need b = 2, or for "
            'reflection surface.element = "ideal"'
        )
    elif not 2 <= bits <= MAX_CODEBOOK_BITS:
        raise InputError(f"b must be between 2 and {MAX_CODEBOOK_BITS}")
    return bits


class SurfaceSettings(Settings):
    shape: tuple[Annotated[int, Field(ge=1)], Annotated[int, Field(ge=1)]] = (16, 16)
    """Elements along y and z. A channel file's own shape replaces it."""
    spacing_wavelengths: Pitch | tuple[Pitch, Pitch] = 0.5
    """Between neighbouring elements, at the carrier: from 0.1 to 1, or a pair for y and z. A channel file's own spacing
    replaces it."""
    rf_chains: int = Field(default=4, ge=0)
    """From 1 to the number of elements (fully digital). 0 makes the surface [passive](passive.md)."""
    connection: Literal["partial", "full", "sensors"] = "partial"
    """Each chain has a waveguide of its own, or hears every element, or is wired to one element alone, as a
    [sensor](passive.md#sensors)."""
    element: Element = "lorentzian"
    """How an element reflects: as the chapter's resonator, or as an [ideal phase
    shifter](hardware.md#ideal-elements)."""
    absorption_bits: int = 3
    """The chapter's b: 2^(b−1) Lorentzian states."""
    reflection_bits: int | Literal["continuous"] = 3
    """The same for reflection, or `"continuous"`. An ideal element has 2^b phases, for b from 1 to 11."""
    absorption_table: Path | None = None
    """[Measured states](lab-data.md#measured-states) in place of `absorption_bits`: a table, an array file, or a
    folder of Touchstone files. [Choices](lab-data.md#choosing-from-a-table) may follow the name:
    `"cell.csv:Theta=0"`."""
    reflection_table: Path | None = None
    """The same in place of `reflection_bits`."""
    waveguide_pitch_m: float = Field(default=0.01, ge=0, le=10)
    """Distance between neighbouring elements on a waveguide."""
    waveguide_attenuation_np_m: float = Field(default=0.6, ge=0, le=1000)
    """α, in nepers per metre."""
    waveguide_wavenumber_rad_m: float = Field(default=827.67, ge=0, le=1e6)
    """β, in radians per metre."""
    adc_bits: int = Field(default=12, ge=1, le=24)
    """Resolution of each of the I and Q converters."""
    baseline: Literal["absent", "plate", "random"] | None = None
    """A [baseline](../guides/deployment.md#baselines) in the surface's place: nothing, a metal plate of its size, or
    random
    states. It needs no pilots and no processing, and the UEs still measure their link."""

    @field_validator("absorption_bits", "reflection_bits")
    @classmethod
    def _has_states(cls, bits: int | str, info: ValidationInfo) -> int | str:
        element = info.data.get("element", "lorentzian") if info.field_name == "reflection_bits" else "lorentzian"
        return check_codebook_bits(bits, element) if isinstance(bits, int) else bits

    @field_validator("spacing_wavelengths")
    @classmethod
    def _one_if_alike(cls, spacing: float | tuple[float, float]) -> float | tuple[float, float]:
        return one_if_alike(spacing)

    @model_validator(mode="after")
    def _chains_fit(self) -> Self:
        elements = self.shape[0] * self.shape[1]
        if elements > MAX_ELEMENTS:
            raise ValueError(f"shape gives {elements} elements; the limit is {MAX_ELEMENTS}")
        if self.rf_chains > elements:
            raise ValueError(f"rf_chains = {self.rf_chains} is more than the {elements} elements")
        if self.connection == "partial" and self.rf_chains and elements % self.rf_chains:
            raise ValueError(
                f"rf_chains = {self.rf_chains} must divide the {elements} elements when partially connected"
            )
        return self


class ChannelSettings(Settings):
    file: Path | None = None
    """A [channel file](formats.md#channel-file), in place of the geometric model below. Its draws are used in turn,
    or played on the air's clock if it has a time axis."""
    model: FadingModel | tuple[FadingModel, FadingModel] = "paths"
    """The [fading](channels.md#fading) between a UE and the surface: `"paths"`, `"rician"`, or `"cdl-a"` to `"cdl-e"`;
    or a pair, for the first and the second hop."""
    paths: int = Field(default=3, ge=1, le=256)
    """Of a hop with `"paths"`."""
    rician_k_db: Decibels | tuple[Decibels, Decibels] = 10
    """Of a hop with `"rician"`: the line of sight's power over the scattered; or a pair. −100 is Rayleigh fading."""
    delay_spread_ns: Nanoseconds | tuple[Nanoseconds, Nanoseconds] | None = None
    """Of a CDL hop with subcarriers, RMS; or a pair. Unset: 30, or less if half the cyclic prefix holds no more."""
    polar_range_deg: tuple[Angle, Angle] = (45, 135)
    """Paths arrive at polar angles within this range; 90 is broadside. A CDL has its own angles."""
    distance_m: tuple[Distance, Distance] = (1, 1)
    """From each UE to the surface."""
    path_loss: PathLossLaw | tuple[PathLossLaw, PathLossLaw] = "exponent"
    """Its [law](channels.md#path-loss): `"exponent"`, `"free_space"`, `"umi"`, `"uma"` or `"indoor"`; or a pair."""
    path_loss_exponent: Exponent | tuple[Exponent, Exponent] = 2.2
    """With `"exponent"`, the gain is distance^−exponent, so 1 m gives entries of unit mean power; or a pair."""
    shadowing: bool = True
    """Whether `"umi"`, `"uma"` and `"indoor"` have their log-normal shadowing."""
    direct_distance_m: Distance | None = None
    """Adds a [direct link](channels.md#the-direct-link) of this length between the UEs, without a line of sight."""
    direct_gain_db: Decibels | None = None
    """Mean entry power of the direct link, or what is added to the gain at `direct_distance_m`. Without both keys, that
    link is blocked."""
    reciprocity: Literal["transpose", "hermitian"] = "transpose"
    """Surface to UE is the transpose of UE to surface, or, as in the chapter, its Hermitian transpose."""
    evolution: Literal["independent", "continuous"] = "independent"
    """Each frame draws new paths, or the same paths evolve, so that the channel is time-correlated."""
    speed_m_s: float = Field(default=0, ge=0, le=1000)
    """Of both UEs. Each path gets its own Doppler shift."""
    scatterer_distance_m: Distance = 10
    """With continuous evolution, directions change at up to speed / this distance."""
    blockage_frame: int | None = Field(default=None, ge=0)
    """From this frame on, the strongest path of the first UE, or of a base station's first user, is cut, and a weaker
    one comes from a new direction."""
    blockage_loss_db: Decibels = 6
    """How much weaker."""
    max_delay_ns: float | None = Field(default=None, ge=0, le=1e9)
    """With subcarriers, each path's delay is drawn up to this. Unset: half the cyclic prefix, as two hops add up."""

    @field_validator("model", "rician_k_db", "delay_spread_ns", "path_loss", "path_loss_exponent")
    @classmethod
    def _one_if_alike(cls, given: Any) -> Any:
        return one_if_alike(given)

    @property
    def has_physical_path_loss(self) -> bool:
        return self.path_loss != "exponent"

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.polar_range_deg[0] > self.polar_range_deg[1]:
            raise ValueError("polar_range_deg must give the smaller angle first")
        if self.file:
            for key, field in type(self).model_fields.items():
                if key not in ("file", "reciprocity", "evolution") and getattr(self, key) != field.default:
                    raise ValueError(f"{key} shapes the geometric model, and cannot apply to the channels of a file")
        return self


class ImpairmentSettings(Settings):
    element_phase_deg: Spread = 0
    """Standard deviation of each element's receive path."""
    element_gain_db: float = Field(default=0, ge=0, le=20)
    """The same, in gain."""
    chain_phase_deg: Spread = 0
    """Standard deviation of each RF chain's phase; 180 or more is uniform."""
    wavenumber_error: float = Field(default=0, ge=-1, le=1)
    """Relative error of the waveguides' β."""
    dead_share: float = Field(default=0, ge=0, le=1)
    """Of the elements, which then neither absorb nor reflect."""
    coupling_db: float | None = Field(default=None, ge=-200, le=-6)
    """Mutual coupling from each of an element's four neighbours, such as −16."""
    reflection_phase_deg: Spread = 0
    """Standard deviation of each element's reflection."""
    chain_drift_deg: Spread = 0
    """Standard deviation of what a random walk adds to each chain's phase in one second."""
    noise_error_db: float = Field(default=0, ge=-30, le=30)
    """The firmware is told a noise level that is this much above the true one."""
    beacon_error_deg: float = Field(default=0, ge=-45, le=45)
    """The beacon's true azimuth is this much above that in `calibration.beacon_deg`."""


class SceneSettings(Settings):
    """In metres, with z up. Unless the surface is placed, its centre is the origin, x points out of its front and y to
    its right."""

    ue_positions_m: tuple[Point, ...] = Field(default=(), max_length=64)
    """One `[x, y, z]` for each UE, in the order of their ids. With these, the scene replaces the geometric model."""
    ue_velocities_m_s: tuple[Point, ...] = Field(default=(), max_length=64)
    """Likewise; without them or a route, all stand still."""
    walk_m: float = Field(default=5, gt=0, le=1e6)
    """A UE with a velocity goes back and forth over this distance. It turns sooner if it would come near the surface's
    plane."""
    waypoints_m: tuple[Annotated[tuple[Point, ...], Field(max_length=MAX_WAYPOINTS)], ...] = ()
    """A route for each UE: the points that it walks to from its position, and then back. `[]` is a UE without one.
    A plain list of points is the route of UE 2."""
    speed_m_s: Speed | tuple[Speed, ...] = 1
    """Along the routes: one for all, or one for each UE."""
    file: str | None = None
    """A building or a street for [ray tracing](../guides/walk.md): a Mitsuba scene, or the name of one of Sionna
    RT's."""
    surface_position_m: Point = (0, 0, 0)
    """Of the surface's centre."""
    surface_facing: Point = (1, 0, 0)
    """A vector out of the surface's front. Its rows stay level."""
    scatterers_m: tuple[Point, ...] = Field(default=(), max_length=255)
    """Up to 255 points, which each add one path to every link."""
    scatterer_rcs_m2: Annotated[float, Field(gt=0, le=1e6)] | tuple[Annotated[float, Field(gt=0, le=1e6)], ...] = 1
    """Radar cross-section: one for all, or one each."""
    direct_blocked: bool = True
    """Whether the UEs hear each other only over the surface. With a `file` the default is false: its walls decide."""
    direct_loss_db: float = Field(default=0, ge=0, le=200)
    """Weakens all paths of the direct link, as a wall would. It needs `direct_blocked = false`."""
    ue_gain_db: Decibels | tuple[Decibels, Decibels] = 0
    """Of each UE antenna, in dBi; or a pair, for the first and the second UE of each pair."""
    ue_pattern: Literal["isotropic", "horn"] = "isotropic"
    """That gain in all directions, or a cosine pattern of that gain, pointed at the surface's centre."""

    def gain_of(self, ue: int) -> float:
        """As a ratio. Odd ids are their pair's first."""
        return 10 ** (both(self.ue_gain_db)[(ue - 1) % 2] / 10)

    @property
    def moves(self) -> bool:
        return any(self.waypoints_m) or any(map(any, self.ue_velocities_m_s))

    @model_validator(mode="before")
    @classmethod
    def _completed(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        if file := given.get("file"):
            given = {"direct_blocked": False, **given, "file": str(file) if isinstance(file, Path) else file}
        match given:
            case {"waypoints_m": [[int() | float(), *_], *_] as route, "ue_positions_m": [_, _, *others]}:
                return given | {"waypoints_m": [[], route, *([] for _ in others)]}
        return given

    @model_validator(mode="after")
    def _routes_fit(self) -> Self:
        ues = len(self.ue_positions_m)
        if ues and len(self.waypoints_m) not in (0, ues):
            raise ValueError(f"waypoints_m needs a route for each of the {ues} UEs, with [] for one that has none")
        if ues and isinstance(self.speed_m_s, tuple) and len(self.speed_m_s) != ues:
            raise ValueError(f"speed_m_s needs one value, or one for each of the {ues} UEs")
        if self.speed_m_s != 1 and not any(self.waypoints_m):
            raise ValueError("speed_m_s is the speed along waypoints_m, and no UE has any")
        for ue, (route, velocity) in enumerate(zip(self.waypoints_m, self.ue_velocities_m_s, strict=False), 1):
            if route and any(velocity):
                raise ValueError(f"UE {ue} has both waypoints_m and a velocity; set its ue_velocities_m_s to [0, 0, 0]")
        if math.hypot(*self.surface_facing) < 1e-9:
            raise ValueError("surface_facing must be a direction, such as [0, 1, 0]")
        return self

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not self.ue_positions_m and self != type(self).model_construct():
            raise ValueError("a scene needs ue_positions_m")
        if self.direct_loss_db and self.direct_blocked:
            raise ValueError("direct_loss_db weakens the direct link, so it needs direct_blocked = false")
        if self.ue_pattern == "horn" and min(self.gain_of(1), self.gain_of(2)) < 10**0.3:
            raise ValueError('ue_pattern = "horn" needs ue_gain_db of at least 3, as it sends into half the space')
        if len(self.ue_velocities_m_s) not in (0, len(self.ue_positions_m)):
            raise ValueError(f"ue_velocities_m_s needs one [x, y, z] for each of the {len(self.ue_positions_m)} UEs")
        if any(math.hypot(*velocity) > 1000 for velocity in self.ue_velocities_m_s):
            raise ValueError("ue_velocities_m_s must not pass 1000 m/s")
        if isinstance(self.scatterer_rcs_m2, tuple) and len(self.scatterer_rcs_m2) != len(self.scatterers_m):
            raise ValueError(
                f"scatterer_rcs_m2 needs one value, or one for each of the {len(self.scatterers_m)} scatterers"
            )
        return self


class RadioSettings(Settings):
    snr_db: Decibels | Literal["link_budget", "auto"] = "auto"
    """A UE's total transmit power over the noise variance per RF chain or antenna. `"link_budget"` derives it from
    the next three keys. `"auto"` is that for a file in physical amplitudes (its hops' entry powers average below
    −20 dB), for a scene and for a physical `channel.path_loss`, else 10.
    In a scene, a number is the ratio at an element from UE 1, 1 m in front of it."""
    tx_power_dbm: Decibels | tuple[Decibels, Decibels] = 23
    """Of each UE, or [of the first and the second](channels.md#two-transmit-powers). `snr_db` is the first's."""
    noise_figure_db: float = Field(default=7, ge=0, le=100)
    """Of the surface's chains and of the UEs."""
    bandwidth_hz: float = Field(default=120e3, ge=1, le=1e12)
    """With one subcarrier also the symbol rate: a slot lasts 1 / bandwidth."""
    carrier_hz: float = Field(default=15e9, ge=1, le=1e15)
    """Sets the wavelength, and with it the Doppler shifts. Unset, it is a channel file's own, if that has one."""
    subcarriers: int = Field(default=1, ge=1, le=MAX_SUBCARRIERS)
    """Spread evenly over the bandwidth. With more than one, a slot is an OFDM symbol and its cyclic prefix.
    Elements × subcarriers may be up to 2²¹, and that times the paths up to 2²⁶."""
    cyclic_prefix: float = Field(default=0.25, gt=0, le=1)
    """Its length over the symbol's; only with more than one subcarrier."""

    @model_validator(mode="after")
    def _band_fits(self) -> Self:
        if self.subcarriers > 1 and self.bandwidth_hz > self.carrier_hz:
            raise ValueError("with subcarriers, bandwidth_hz must not pass carrier_hz")
        return self

    @field_validator("tx_power_dbm")
    @classmethod
    def _one_if_alike(cls, given: Any) -> Any:
        return one_if_alike(given)

    @property
    def tx_powers_dbm(self) -> tuple[float, float]:
        return both(self.tx_power_dbm)

    @property
    def tx_amplitudes(self) -> tuple[float, float]:
        """Of each UE at its full power, over the first's."""
        first_dbm, second_dbm = self.tx_powers_dbm
        return 1.0, 10 ** ((second_dbm - first_dbm) / 20)

    @property
    def wavelength_m(self) -> float:
        return SPEED_OF_LIGHT_M_S / self.carrier_hz

    @property
    def prefix_s(self) -> float:
        return self.cyclic_prefix * self.subcarriers / self.bandwidth_hz if self.subcarriers > 1 else 0

    @property
    def slot_rate_hz(self) -> float:
        return self.bandwidth_hz / (self.subcarriers + self.prefix_s * self.bandwidth_hz)

    @property
    def subcarrier_hz(self) -> list[float] | None:
        """The offsets from the carrier; None for a single one."""
        count = self.subcarriers
        return [(k - count // 2) * self.bandwidth_hz / count for k in range(count)] if count > 1 else None

    @property
    def slot_us(self) -> float:
        return 1e6 / self.slot_rate_hz

    @property
    def noise_var(self) -> float:
        """Relative to the first UE's full power. The link budget's noise is kT·B·F at 290 K."""
        if self.snr_db == "auto":
            raise ValueError("snr_db is still 'auto'")
        noise_dbm = -173.975 + 10 * math.log10(self.bandwidth_hz) + self.noise_figure_db
        snr_db = self.tx_powers_dbm[0] - noise_dbm if self.snr_db == "link_budget" else self.snr_db
        return 10 ** (-snr_db / 10)

"""The scenario's `[channel_file]` section, which settles what a channel file leaves open."""

from typing import Annotated, Any, Literal

from pydantic import Field, field_validator

from hw_model.settings import Settings
from risemu.formats.channels.axes import parse
from risemu.formats.channels.element_orders import OrderName

Count = Annotated[int, Field(ge=1)]
ArrayName = Literal["H1", "H2", "Hc", "Hd", "ris_shape", "carrier_hz", "spacing_wavelengths", "subcarrier_hz", "time_s"]


class ChannelFileOptions(Settings):
    ris_shape: tuple[Count, Count] | None = None
    """Elements along y and z, in place of the file's own `ris_shape`."""
    draws_axis: Literal["first", "last"] | None = None
    """Needed only where the arrays' shapes fit both."""
    element_order: OrderName | None = None
    """Seen from the front and from the left: up each column (`z_fastest`), along each row from the bottom one
    (`y_fastest`), or the same from the top. Unset: z fastest, but y fastest in a SimRIS file."""
    conjugate: bool = False
    """For a file made with the opposite sign of phase."""
    names: dict[ArrayName, str] | None = None
    """What the file calls the arrays, such as `{H1 = "G", H2 = "channel.Hr"}`. One in another file is
    `"FILE:NAME"`."""
    antennas: Count | tuple[Count, Count] | None = None
    """Keep only the first so many antennas of each UE; a pair gives a count for each."""
    polarization: Literal[0, 1] | None = None
    """Of a dual-polarized surface: 0 keeps the first half of the element axis, 1 the second, as Sionna orders them."""
    subcarrier_step: Count | None = None
    """Keep one subcarrier in so many, from the first, to thin a file that has too many for a run."""
    axes: dict[Literal["H1", "H2", "Hc", "Hd"], str] | None = None
    """What each array's axes are, such as `{H2 = "antennas elements draws"}`. The words are `draws`, `users`,
    `subcarriers`, `elements`, `antennas` (for `Hd` and `Hc`: `first` and `second`) and `parts`, real and imaginary."""

    @field_validator("axes", mode="before")
    @classmethod
    def _lists_as_text(cls, axes: Any) -> Any:
        if not isinstance(axes, dict):
            return axes
        return {name: " ".join(map(str, own)) if isinstance(own, list | tuple) else own for name, own in axes.items()}

    @field_validator("axes")
    @classmethod
    def _known_words(cls, axes: dict[str, str] | None) -> dict[str, str] | None:
        for name, text in (axes or {}).items():
            parse(name, text)
        return axes

"""The scenario's `[channel_file]` section, which settles what a channel file leaves open."""

from typing import Annotated, Literal

from pydantic import Field

from hw_model.settings import Settings

Count = Annotated[int, Field(ge=1)]


class ChannelFileOptions(Settings):
    ris_shape: tuple[Count, Count] | None = None
    """Elements along y and z, in place of the file's own `ris_shape`."""
    draws_axis: Literal["first", "last"] | None = None
    """Needed only where the arrays' shapes fit both."""
    element_order: Literal["z_fastest", "y_fastest"] | None = None
    """Unset: z fastest, but y fastest in a SimRIS file."""
    conjugate: bool = False
    """For a file made with the opposite sign of phase."""
    names: dict[Literal["H1", "H2", "Hc", "Hd", "ris_shape", "carrier_hz"], str] | None = None
    """What the file calls the arrays, such as `{H1 = "G", H2 = "channel.Hr"}`."""
    antennas: Count | tuple[Count, Count] | None = None
    """Keep only the first so many antennas of each UE; a pair gives a count for each."""
    polarization: Literal[0, 1] | None = None
    """Of a dual-polarized surface: 0 keeps the first half of the element axis, 1 the second, as Sionna orders them."""
    subcarrier_step: Count | None = None
    """Keep one subcarrier in so many, from the first, to thin a file that has too many for a run."""

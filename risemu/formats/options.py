"""The scenario's `[channel_file]` section, which settles what a channel file leaves open."""

from typing import Annotated, Literal

from pydantic import Field

from hw_model.settings import Settings


class ChannelFileOptions(Settings):
    ris_shape: tuple[Annotated[int, Field(ge=1)], Annotated[int, Field(ge=1)]] | None = None
    """Elements along y and z, in place of the file's own `ris_shape`."""
    draws_axis: Literal["first", "last"] | None = None
    """Needed only where the arrays' shapes fit both."""
    element_order: Literal["z_fastest", "y_fastest"] | None = None
    """Unset: z fastest, but y fastest in a SimRIS file."""
    conjugate: bool = False
    """For a file made with the opposite sign of phase."""

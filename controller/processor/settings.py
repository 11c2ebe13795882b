"""The scenario's `[processing]` section."""

from typing import Annotated

from pydantic import Field

from hw_model.settings import Settings
from protocol.timing import Stage


class ProcessingSettings(Settings):
    fixed_us: float = Field(default=1000, ge=0, le=1e9)
    """Air time that passes while the firmware computes."""
    factor: float | None = Field(default=None, gt=0, le=1e6)
    """Charge the measured time of all the firmware's work, times this, instead. Results then depend on the host."""
    switch_us: float = Field(default=10, ge=0, le=1e9)
    """Air time that the elements need to settle in their reflection states."""
    deadline_us: float | None = Field(default=None, gt=0, le=1e9)
    """Real time allowed from the last pilot to the ACK. Our estimator and optimizer return the best that they have by
    then, so results depend on the host."""
    delay_us: dict[Stage, Annotated[float, Field(ge=0, le=1e7)]] = Field(default_factory=dict)
    """Real time to waste in a stage, such as `{estimate = 500}`."""
    absorption_switch_us: float = Field(default=0, ge=0, le=1e9)
    """Air time that the elements need to settle in each absorption profile. Set it to `switch_us` for
    [a fair comparison](passive.md#the-same-overheads) with a passive surface."""
    direct_report_bps_hz: float | None = Field(default=None, ge=1e-3, le=1e9)
    """The rate at which the receiver's report of the direct link takes air time, like `passive.feedback_bps_hz`.
    Unset: it takes none."""

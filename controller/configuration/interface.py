"""What a configuration policy is given, and what it decides. A configuration is one state for each element."""

from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

from controller.link_adaptation.ageing import CsiAgeing
from controller.link_adaptation.interface import EffectiveChannel, backoff_for
from controller.processor.deadline import Deadline
from controller.processor.jobs import Job
from controller.reflection.interface import Reflection
from controller.training.interface import Csi
from hw_model.surface.codebook import Codebook
from protocol.actions import Frame
from protocol.messages import Report


class Configuration(NamedTuple):
    """Each training makes a new one, so two are the same only if they are one object."""

    reflection: Reflection
    channel: EffectiveChannel
    job: Job
    """Says when the processor is done with it."""
    slot: int
    """Where the frame began that trained or set it."""
    is_blind: bool = False
    """Whether `channel` is only a guess from the reports, as no estimate says what these states give."""


def effective_channel(csi: Csi, sender: int, reflection: Reflection, codebook: Codebook) -> EffectiveChannel:
    gains = csi.link.end_to_end(codebook.responses(reflection.states))
    if csi.users:
        return EffectiveChannel(gains, csi.link.snr, sender, 1, reflection.precoder, user_errors=tuple(csi.errors))
    return EffectiveChannel(gains, csi.link.snr, sender, backoff_for(csi.error), reflection.precoder, csi.power_back)


@dataclass(eq=False)
class LinkConfigurations:
    """A link's configuration in force, and the one that the processor is working on."""

    in_force: Configuration | None = None
    pending: Configuration | None = None
    is_fresh: bool = False
    """Whether no frame has been completed under the one in force."""
    ageing: CsiAgeing = field(default_factory=CsiAgeing)

    def install(self, configuration: Configuration) -> None:
        self.in_force = configuration
        self.pending = None
        self.is_fresh = True
        self.ageing = CsiAgeing()

    def follow(self, configuration: Configuration) -> None:
        """Take one that another link's training has brought. This link's estimate is as old as it was."""
        self.in_force = configuration
        self.ageing.forget_choices()

    def age(self, error_db: float, allowed_db: float) -> None:
        self.ageing.learn(error_db, allowed_db)
        if self.is_fresh:  # the report has also moved the outer loop
            self.ageing.forget_choices()
        self.is_fresh = False


class Train(NamedTuple):
    will_reuse: bool = False
    """Whether the result is meant for later frames too."""
    channel_has_changed: bool = False
    waited_ns: int = 0
    """What the decision took beside this thread's own work, such as on other threads or on a graphics card."""


class Hold(NamedTuple):
    """Send data without pilots."""

    configuration: Configuration
    waited_ns: int = 0


class TrainingResult(NamedTuple):
    csi: Csi
    found: Configuration
    will_reuse: bool


class Outcome(NamedTuple):
    """A completed frame."""

    frame: Frame
    report: Report
    doppler: float | None
    used: Configuration
    training: TrainingResult | None

    @property
    def has_waited(self) -> bool:
        """Whether its data waited for the very configuration that its pilots gave."""
        return self.training is not None and self.used is self.training.found


class ConfigurationPolicy(Protocol):
    def decide(self, frame: Frame, configurations: LinkConfigurations) -> Train | Hold: ...
    def optimize(self, frame: Frame, csi: Csi, deadline: Deadline) -> Reflection: ...

    def use_meanwhile(self, frame: Frame, configurations: LinkConfigurations, data_slots: int) -> Configuration | None:
        """After the pilots: what carries this frame's data while the processor works. None leaves the air idle."""

    def learn(self, outcome: Outcome, configurations: LinkConfigurations) -> int:
        """Returns the slots between the link's last two trainings, or 0 if each serves one frame."""

"""The optimizers that a policy has: for one link, and for users that are served at once."""

from typing import NamedTuple

from controller.processor.deadline import Deadline
from controller.reflection.interface import Reflection, TimedOptimizer
from controller.reflection.multiuser.sum_rate import SumRate
from controller.training.interface import Csi


class Optimizers(NamedTuple):
    in_turns: TimedOptimizer
    at_once: SumRate | None = None
    """Where there are joint frames."""

    def optimize(self, csi: Csi, deadline: Deadline) -> Reflection:
        """For the users of one frame."""
        if csi.users:
            assert self.at_once
            return self.at_once.optimize(csi.users, csi.start, deadline)
        return self.in_turns.optimize(csi.link, csi.start, deadline)

"""The policy that trains in every frame, and leaves the air idle while the processor works."""

from controller.configuration.interface import Configuration, Hold, LinkConfigurations, Outcome, Train
from controller.configuration.optimizers import Optimizers
from controller.processor.deadline import Deadline
from controller.reflection.interface import Reflection
from controller.training.interface import Csi
from protocol.actions import Frame


class AlwaysTrain:
    def __init__(self, optimizer: Optimizers) -> None:
        self._optimizer = optimizer

    def decide(self, frame: Frame, configurations: LinkConfigurations) -> Train | Hold:
        return Train()

    def optimize(self, frame: Frame, csi: Csi, deadline: Deadline) -> Reflection:
        return self._optimizer.optimize(csi, deadline)

    def use_meanwhile(self, frame: Frame, configurations: LinkConfigurations, data_slots: int) -> Configuration | None:
        return None

    def learn(self, outcome: Outcome, configurations: LinkConfigurations) -> int:
        return 0

from types import SimpleNamespace

from controller.configuration.reuse import Holding
from controller.processor.jobs import Processor
from protocol.actions import Frame


def test_a_pair_that_is_no_longer_due_keeps_no_other_from_an_idle_processor():
    processor = Processor()
    holding = Holding(processor)
    first, second = (holding.of(Frame(0, ues, (1, 1), 0, 0, holds=True)) for ues in ((1, 2), (3, 4)))
    first.in_force = second.in_force = object()
    first.policy = SimpleNamespace(is_due=lambda slot: slot < 100)
    processor.queue(0, 50)
    assert not holding.lets_train(first, 10)
    assert not holding.lets_train(second, 20)
    assert not holding.lets_train(first, 100)
    assert holding.lets_train(second, 110)

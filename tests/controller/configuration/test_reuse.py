from types import SimpleNamespace

from controller.configuration.interface import LinkConfigurations, Train
from controller.configuration.reuse import Reuse
from controller.processor.clock import ProcessorClock
from controller.processor.settings import ProcessingSettings


def test_a_link_that_is_no_longer_due_keeps_no_other_from_an_idle_processor():
    clock = ProcessorClock(ProcessingSettings(), slot_us=10)
    policy = Reuse(optimizer=None, clock=clock)
    first, second = (LinkConfigurations(in_force=object()) for _ in range(2))
    policy.schedule_of(first).is_due = lambda slot: slot < 100
    clock.processor.queue(0, 50)

    def trains(link, slot):
        return isinstance(policy.decide(SimpleNamespace(holds=True, slot=slot), link), Train)

    assert not trains(first, 10)
    assert not trains(second, 20)
    assert not trains(first, 100)
    assert trains(second, 110)

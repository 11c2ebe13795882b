from protocol.scheduling.pace import Pace


def after_a_frame():
    """Slot 0 was at 10 s, and the data of 250 slots has been passed on at 10.25 s."""
    pace = Pace(slots_per_s=1000)
    pace.slot_after_rest(0, now=10)
    assert pace.hold_back([], until_slot=250, now=10.01) == 10.25
    return pace


def test_the_air_is_not_idle_while_a_receiver_decodes():
    assert after_a_frame().slot_after_data(254, now=10.3125) == 254
    assert after_a_frame().slot_after_rest(254, now=10.3125) == 312


def test_it_is_idle_while_data_is_late_and_through_a_long_gap():
    pace = after_a_frame()
    pace.hold_back([], until_slot=300, now=10.375)
    assert pace.slot_after_data(304, now=10.4) == 375
    assert pace.slot_after_data(304, now=11) == 1000

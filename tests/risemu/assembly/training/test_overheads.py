"""What a receiving surface pays for switching and for the direct link's report."""

import numpy as np
import pytest

from controller.estimation.pilot_design import design_pilots
from hw_model.board import Board
from hw_model.channel.geometric import GeometricMedium
from tests.support import emulated, mean, scenario

OVERHEADS = {"processing__absorption_switch_us": 37.5, "processing__direct_report_bps_hz": 0.5}
"""4.5 slots for a switch, and 288 for nine gains of 16 bits."""


def test_each_profile_and_the_report_take_air_time_and_change_nothing_else():
    for free, charged in zip(emulated(3), emulated(3, **OVERHEADS), strict=True):
        probe_profiles = 1 if free.probe_slots >= 16 else 2 * free.probe_slots  # a probe for the clocks keeps one
        assert charged.air_slots - free.air_slots == np.ceil(4.5 * probe_profiles) + 288 + 4.5 * 18
        assert (charged.feedback_slots, charged.rate_achieved) == (288, pytest.approx(free.rate_achieved))


def test_sensors_have_nothing_to_switch():
    sensors = {"surface__connection": "sensors"}
    (free,), (charged,) = emulated(1, **sensors), emulated(1, **sensors, **OVERHEADS)
    assert charged.air_slots - free.air_slots == 288


def test_a_pilot_meets_the_channel_of_its_own_time():
    moving = scenario(surface={"shape": (4, 4), "adc_bits": 24}, channel__speed_m_s=30).anchored()
    surface = moving.build_surface()
    source = GeometricMedium(moving.channel, moving.radio, surface.shape, 0)
    board = Board(surface, source, noise_var=1e-16, seed=0, hermitian=False, switch_slots=3)
    training = design_pilots(surface, "designed", 4, (1, 1), seed=0)
    plan = training.plan
    board.draw((1, 2), (1, 1), 0, 0, slot=100)
    board.absorb(training.states, plan.selection, first_slot=110, burst_slots=4)
    for side in (0, 1):
        board.radiate(side, 110, plan.pilots[side][:, None])
    heard, _ = board.read_adc()[0].linearized(24)
    for slot, age in enumerate([13, 17, 21, 25]):
        channel = np.hstack([hop.at(age) for hop in board.on_air.channels.hops])
        assert heard[slot] == pytest.approx(plan.receive(channel)[slot], abs=1e-4)


def test_a_charged_surface_holds_its_states_for_longer():
    keys = {"channel__evolution": "continuous", "tracking__hold": True, "data__code": "ldpc"}
    assert mean(emulated(20, **keys, **OVERHEADS), "held") > mean(emulated(20, **keys), "held")

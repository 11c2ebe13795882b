"""The calibration that a scenario's firmware starts with: from a file, or from a beacon through the board."""

from typing import NamedTuple

import numpy as np

from controller.calibration.beacon import Recording, beacon_training, beacon_wave, calibrate
from controller.calibration.factors import Calibration, at_carrier
from controller.hardware import BURST_SLOTS
from hw_model.board import Board
from risemu.errors import InputError
from risemu.formats.captures.calibrations import read_calibration
from risemu.scenario.model import Scenario


class StartUp(NamedTuple):
    calibration: Calibration | None = None
    beacon: Recording | None = None


def start_up(scenario: Scenario, board: Board) -> StartUp:
    """Raises InputError."""
    settings = scenario.calibration
    surface = board.surface
    if scenario.surface.baseline:
        return StartUp()
    try:
        if settings.file:
            calibration = read_calibration(settings.file)
            calibration.check_fits(surface.shape, surface.chains, at_carrier(surface.waveguide, surface.subcarrier_hz))
            return StartUp(calibration)
        if settings.mode == "off":
            return StartUp()
        beacon = _record_beacon(scenario, board)
        return StartUp(calibrate([beacon], settings.beacon_deg), beacon)
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"{settings.file or 'cannot calibrate'}: {error}") from error


def _record_beacon(scenario: Scenario, board: Board) -> Recording:
    settings = scenario.calibration
    surface = board.surface
    training = beacon_training(surface, settings.beacon_slots, scenario.seed)
    plan = training.plan
    azimuth_deg, elevation_deg = settings.beacon_deg
    wave = beacon_wave(plan, azimuth_deg + scenario.impairments.beacon_error_deg, elevation_deg)
    board.draw_beacon(wave, 10 ** (settings.beacon_snr_db / 10))
    board.absorb(training.states, plan.selection, 0, BURST_SLOTS)
    for side, pilots in enumerate(plan.pilots):
        board.radiate(side, 0, pilots.reshape(plan.slots, -1))
    samples, distortions = zip(*(burst.linearized(surface.adc_bits) for burst in board.read_adc()), strict=True)
    shaped = np.concatenate(samples).reshape(plan.slots, *surface.band, -1)
    return Recording(plan, shaped, board.noise_var + float(np.mean(distortions)))

"""Calibrating from captures of a beacon, and applying the result to other captures."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from threadpoolctl import threadpool_limits

from controller.calibration import beacon
from controller.calibration.factors import Calibration, at_carrier
from hw_model import checks
from risemu.errors import InputError, blamed_on_input
from risemu.formats.captures.files import Capture


def calibrate(captures: Sequence[Capture], azimuth_deg: float, elevation_deg: float) -> Calibration:
    """Each capture's first UE is a far beacon in that direction, and its second is silent. Raises InputError."""
    if not isinstance(captures, Iterable):
        raise InputError(f"captures must be a list of captures, not a {type(captures).__name__}")
    captures = [checks.rechecked("each of captures", capture, Capture) for capture in captures]
    azimuth_deg = checks.number("azimuth_deg", azimuth_deg, least=-360, most=360)
    elevation_deg = checks.number("elevation_deg", elevation_deg, least=-360, most=360)
    if not captures:
        raise InputError("calibrating needs at least one capture")
    if not (abs(azimuth_deg) < 90 and abs(elevation_deg) < 90):
        raise InputError("the beacon must be in front of the surface: azimuth and elevation lie between -90° and 90°")
    with threadpool_limits(1), blamed_on_input():
        recordings = [
            beacon.Recording(capture.to_plan()[0], capture.samples, capture.noise_var) for capture in captures
        ]
        return beacon.calibrate(recordings, (azimuth_deg, elevation_deg))


def calibrated(capture: Capture, calibration: Calibration) -> Capture:
    """The capture as an estimator should see it. Raises InputError for another surface."""
    capture = checks.rechecked("capture", capture, Capture)
    calibration = checks.rechecked("calibration", calibration, Calibration)
    with blamed_on_input():
        nominal = at_carrier(capture.waveguide, capture.subcarrier_hz)
        calibration.check_fits(capture.ris_shape, capture.samples.shape[-1], nominal)
    return replace(
        capture, samples=capture.samples / calibration.chains, waveguide=calibration.corrected(capture.waveguide)
    )

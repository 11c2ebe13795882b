"""An estimate as a channel file of one draw, with its paths beside it."""

from pathlib import Path

from controller.estimation.interface import ChannelEstimate
from risemu.formats.captures.files import Capture
from risemu.formats.readers.arrays import write_arrays


def write_estimate(path: Path, estimate: ChannelEstimate, capture: Capture, overwrite: bool = False) -> None:
    """`capture` is what it was made from, and gives the geometry."""
    arrays = {
        "H1": estimate.h1,
        "H2": estimate.h2,
        "ris_shape": capture.ris_shape,
        "predicted_nmse": estimate.nmse,
        "spacing_wavelengths": capture.spacing_wavelengths,
        "carrier_hz": capture.carrier_hz,
        "subcarrier_hz": capture.subcarrier_hz,
    }
    for ue, paths in enumerate(estimate.paths or (), 1):
        arrays |= {f"{name}{ue}": values for name, values in vars(paths).items()}
    write_arrays(path, arrays, overwrite)

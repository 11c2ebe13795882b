"""An estimate as a channel file of one draw, with its paths beside it."""

from pathlib import Path

from controller.estimation.interface import ChannelEstimate
from risemu.formats.arrays import write_arrays


def write_estimate(path: Path, estimate: ChannelEstimate, ris_shape: tuple[int, int], overwrite: bool = False) -> None:
    arrays = {"H1": estimate.h1, "H2": estimate.h2, "ris_shape": ris_shape, "predicted_nmse": estimate.nmse}
    for ue, paths in enumerate(estimate.paths or (), 1):
        arrays |= {f"cosines{ue}": paths.cosines, f"gains{ue}": paths.gains}
    write_arrays(path, arrays, overwrite)

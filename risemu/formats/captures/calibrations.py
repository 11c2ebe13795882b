"""Calibration files."""

import math
from pathlib import Path

import numpy as np

from controller.calibration.factors import Calibration
from hw_model import checks
from risemu.formats.readers.arrays import read_arrays, write_arrays

_NAMES = ("element_factors", "chain_factors", "ris_shape", "waveguide", "expected_error")


def write_calibration(path: str | Path, calibration: Calibration, overwrite: bool = False) -> None:
    """As .npz, or as MATLAB v5 if `path` ends in .mat. `dead` repeats where the factors are zero."""
    calibration = checks.rechecked("calibration", calibration, Calibration)
    arrays = {
        "element_factors": calibration.elements,
        "chain_factors": calibration.chains,
        "ris_shape": calibration.ris_shape,
        "waveguide": calibration.waveguide,
        "expected_error": calibration.error,
        "dead": calibration.dead,
    }
    write_arrays(Path(path), arrays, overwrite)


def read_calibration(path: str | Path) -> Calibration:
    """From .npz or .mat. Raises InputError."""
    arrays = read_arrays(Path(path), _NAMES)
    elements = np.array(arrays["element_factors"], complex).ravel()
    chains = np.array(arrays["chain_factors"], complex).ravel()
    waveguide = np.array(arrays["waveguide"], complex).ravel()
    shape = arrays.counts("ris_shape")
    if not len(elements) == len(waveguide) == math.prod(shape):
        raise arrays.error(f"'element_factors' and 'waveguide' must each have {math.prod(shape)} entries")
    if not chains.all() or not elements.any():
        raise arrays.error("no chain's factor may be zero, nor every element's")
    error = arrays.positive("expected_error") or 0
    with arrays.blamed():
        return Calibration(elements=elements, chains=chains, ris_shape=shape, waveguide=waveguide, error=error)

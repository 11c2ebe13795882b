"""Mutual coupling between neighbouring elements."""

import numpy as np

from hw_model.compiler.jit import kernel


def couple(waves: np.ndarray, shape: tuple[int, int], own: float, along_y: complex, along_z: complex) -> np.ndarray:
    """Each element gets these shares of its own wave and of its neighbours'. `waves` is (…, elements, paths)."""
    by_path = np.ascontiguousarray(np.moveaxis(waves, -1, 0), complex)
    coupled = np.empty_like(by_path)
    _mix(by_path.reshape(-1, *shape), own, along_y, along_z, coupled.reshape(-1, *shape))
    return np.moveaxis(coupled, 0, -1)


@kernel
def _mix(waves: np.ndarray, own: float, along_y: complex, along_z: complex, out: np.ndarray) -> None:
    """Both arrays are (waves, Ny, Nz)."""
    count, rows, columns = waves.shape
    for wave in range(count):
        for y in range(rows):
            for z in range(columns):
                beside = waves[wave, y - 1, z] if y > 0 else 0j
                beside += waves[wave, y + 1, z] if y + 1 < rows else 0j
                above_and_below = waves[wave, y, z - 1] if z > 0 else 0j
                above_and_below += waves[wave, y, z + 1] if z + 1 < columns else 0j
                out[wave, y, z] = own * waves[wave, y, z] + along_y * beside + along_z * above_and_below

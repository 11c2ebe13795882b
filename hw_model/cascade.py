"""The cascaded channel, which is all that can be known of a passive surface's two hops."""

import numpy as np


def join(incoming: np.ndarray, outgoing: np.ndarray) -> np.ndarray:
    """The way over each element, (…, elements, Nr, Nt), from (…, elements, Nt) and (…, elements, Nr)."""
    return outgoing[..., :, None] * incoming[..., None, :]


def factor(cascade: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The `incoming` and `outgoing` whose `join` is nearest to `cascade`. An element's gain is shared evenly."""
    left, values, right = np.linalg.svd(cascade, full_matrices=False)
    root = np.sqrt(values[..., :1])
    return np.ascontiguousarray(root * right[..., 0, :]), np.ascontiguousarray(root * left[..., :, 0])

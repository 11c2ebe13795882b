"""What an array that nobody asked for could be, among the numbers that channel files and captures share."""

import re
from collections.abc import Collection

import numpy as np

from risemu.formats.readers.entries import Spare

ROLES = {
    "carrier_hz": "the carrier in hertz",
    "spacing_wavelengths": "the elements' spacing in wavelengths",
    "subcarrier_hz": "the subcarriers' frequencies in hertz",
    "noise_var": "the noise variance",
    "time_s": "each draw's time in seconds",
}
LOWEST_CARRIER_HZ = 1e8
_HINTS = {
    "carrier_hz": re.compile(r"(?i)(?<!sub)carrier|freq|^f_?[c0]?(_?[gm]?hz)?$"),
    "spacing_wavelengths": re.compile(r"(?i)(?<!carrier)(?<!carrier_)spacing|pitch|^d_?([xyzhv]|el\w*|ris|lambda)?$"),
    "noise_var": re.compile(r"(?i)noise|sigma|^n_?0$|^var"),
    "time_s": re.compile(r"(?i)time|^ts?(_\w+)?$"),
}
"""Any number could be one of these, and a workspace is full of numbers, so its name has to hint at it."""


def number_role(name: str, spare: Spare, missing: Collection[str], lengths: Collection[int]) -> str | None:
    """Which of the `missing` ones of `ROLES` it could be. `lengths` are those of the used arrays' axes."""
    leaf = name.rpartition(".")[2]
    if leaf.lower() in ROLES:
        return leaf.lower() if leaf.lower() in missing else None
    if spare.values is None or np.iscomplexobj(spare.values) or not np.isfinite(spare.values).all():
        return None
    size = spare.size
    values = spare.values.astype(float)
    hinted = {role for role, hint in _HINTS.items() if hint.search(leaf)}
    rises_in_hertz = size > 1 and (np.diff(values) >= 100).all()
    fits = {
        "time_s": size > 1 and size in lengths and "time_s" in hinted and (np.diff(values) > 0).all(),
        "subcarrier_hz": size in lengths and (rises_in_hertz or (size > 1 and "carrier_hz" in hinted)),
        "spacing_wavelengths": size <= 2 and "spacing_wavelengths" in hinted and (values != 0.5).any(),
        "noise_var": size == 1 and "noise_var" in hinted,
        "carrier_hz": size == 1 and ("carrier_hz" in hinted or values[0] >= 10 * LOWEST_CARRIER_HZ),
    }
    return next((role for role in fits if fits[role] and role in missing), None)

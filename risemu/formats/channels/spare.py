"""Which of a channel file's other arrays could change the result."""

import math
import re
from collections.abc import Iterator
from itertools import product

from risemu.formats.captures.datasets import BESIDE_THE_CHANNELS, is_dataset
from risemu.formats.channels.layouts import Layout
from risemu.formats.readers.arrays import Arrays
from risemu.formats.readers.entries import Spare
from risemu.formats.readers.spare_arrays import ROLES, number_role
from risemu.formats.unused import Unused, typed

_MATRICES = {
    "Hd": "the direct link",
    "H2": "the second UE's hop",
    "H1": "the first UE's hop",
    "Hc": "the cascaded channel",
}
_OF_AN_ESTIMATE = re.compile(r"(cosines|gains|inverse_ranges|delays_s|covariances)[12]|predicted_nmse")
"""What we write beside the hops that were made from it."""
_NAMED_LIKE_A_CHANNEL = re.compile(r"(?i)^[hgd]($|[_\d])|^h[a-z]{1,3}($|[_\d])|dir|chan|los$")
_NAMED_LIKE_A_DIRECT_LINK = re.compile(r"(?i)^[hg]_?(d|dir|los|sd|bu)($|[_\d])|direct(?!i|or)")
"""Stricter, as a workspace is full of single numbers."""


def unused_arrays(arrays: Arrays, layout: Layout) -> Iterator[Unused]:
    lengths = {length for name in layout.sizes for length in arrays[name].shape}
    missing = [role for role in ROLES if role not in arrays and role != "noise_var"]
    for name, spare in arrays.spare.items():
        own = name.rpartition(":")[2]
        if "format_version" in arrays and _OF_AN_ESTIMATE.fullmatch(own):
            continue
        if name in BESIDE_THE_CHANNELS and is_dataset(arrays):
            continue
        if role := number_role(own, spare, missing, lengths) or _matrix_role(own, spare, layout):
            setting = "--set " + typed(f"channel_file.names.{role}={name}")
            yield _in_other_unit(name, spare, role) or Unused(name, (ROLES | _MATRICES)[role], setting)
    for name, problem in arrays.unloadable.items():
        if _NAMED_LIKE_A_CHANNEL.search(re.split("[:.]", name)[-1]):
            yield Unused(name, "a channel", f"one numeric array in its place: it {problem}")


def _in_other_unit(name: str, spare: Spare, role: str) -> Unused | None:
    """Naming such a number would not do, so the key that takes its value is given."""
    if spare.values is None:
        return None
    value = float(spare.values[0].real)
    if role == "spacing_wavelengths" and not 0.1 <= value <= 1:
        return Unused(name, "the elements' spacing", "--set surface.spacing_wavelengths= with it in wavelengths")
    return carrier_in_other_unit(name, value) if role == "carrier_hz" else None


def carrier_in_other_unit(name: str, value: float) -> Unused | None:
    for unit, hertz, below in (("GHz", 1e9, 1e3), ("MHz", 1e6, 1e5)):
        if value < below:
            return Unused(name, f"the carrier in {unit}", f"--set radio.carrier_hz={value * hertz:.12g}")
    return None


def _matrix_role(name: str, spare: Spare, layout: Layout) -> str | None:
    """A complex array may always be a channel. A real one must have a channel's size, and be a matrix or named so."""
    leaf = name.rpartition(".")[2]
    fitting = [role for role in _MATRICES if spare.size in _sizes(role, layout)]
    telling_name = _NAMED_LIKE_A_CHANNEL if spare.size > 1 else _NAMED_LIKE_A_DIRECT_LINK
    looks_like_one = not spare.is_vector or telling_name.search(leaf)
    if not spare.is_complex and not (fitting and looks_like_one):
        return None
    if same_name := [role for role in _MATRICES if leaf.lower().startswith(role.lower()) and role in fitting]:
        return same_name[0]
    has_elements = layout.count("elements") in spare.shape
    likely = [role for role in fitting if (role != "Hd") == has_elements] or fitting
    return likely[0] if likely else "H2" if has_elements else "Hd"


def _sizes(role: str, layout: Layout) -> set[int]:
    """That an array may have in this role: it may serve all draws, subcarriers or users."""
    words = {"H1": "elements first", "H2": "elements second", "Hd": "first second", "Hc": "elements first second"}
    matrix = math.prod(layout.count(word) for word in words[role].split())
    repeats = product(*((1, layout.count(word)) for word in ("draws", "subcarriers", "users")))
    return {matrix * math.prod(counts) for counts in repeats}

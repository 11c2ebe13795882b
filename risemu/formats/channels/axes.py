"""The one rule for a channel file's layout: a word for each axis of each array."""

import re
from collections.abc import Mapping

import numpy as np

from risemu.errors import InputError

Words = tuple[str, ...]
ORDER = ("users", "draws", "subcarriers", "elements", "second", "first")
"""Of an arranged array. `first` and `second` are the antennas of those UEs."""
_OWN_WORDS = {
    "H1": ("elements", "antennas"),
    "H2": ("users", "elements", "antennas"),
    "Hc": ("users", "elements", "antennas", "first", "second"),
    "Hd": ("users", "first", "second"),
}
_WHOSE_ANTENNAS = {"H1": "first", "H2": "second", "Hc": "first"}


def parse(name: str, text: str) -> Words:
    """What a user wrote for the array `name`, with `antennas` put as whose they are. Raises InputError."""
    allowed = ("draws", "subcarriers", *_OWN_WORDS[name], "parts")
    written = re.findall(r"[^\s,;()\[\]]+", text.lower())
    if name == "H1" and "users" in written:
        raise InputError("H1 is the station's hop, which all users share; `users` belongs to H2, Hc and Hd")
    for word in written:
        if word not in allowed:
            raise InputError(f"{word[:30]!r} is no axis of {name}; its words are {', '.join(allowed)}")
    words = tuple(_WHOSE_ANTENNAS[name] if word == "antennas" else word for word in written)
    if len(set(words)) < len(words):
        raise InputError(f"{name} names an axis twice")
    if "elements" in allowed and "elements" not in words:
        raise InputError(f"{name} needs an axis of elements")
    return words


def spelt(name: str, words: Words) -> str:
    """As a user writes them."""
    is_hop = name in ("H1", "H2")
    return " ".join("antennas" if is_hop and word in ("first", "second") else word for word in words)


def as_settings(axes: Mapping[str, Words]) -> str:
    return " ".join(f'--set channel_file.axes.{name}="{spelt(name, words)}"' for name, words in axes.items())


def arrange(array: np.ndarray, sizes: Mapping[str, int]) -> np.ndarray:
    """With all the axes of `ORDER`. `sizes` gives those that the array has, in its own order."""
    words = list(sizes)
    array = array.reshape(tuple(sizes.values()))
    if "parts" in words:
        real, imaginary = np.moveaxis(array, words.index("parts"), 0)
        array = np.asarray(real + 1j * imaginary)
        words.remove("parts")
    ordered = array.transpose([words.index(word) for word in ORDER if word in words])
    return ordered.reshape([sizes.get(word, 1) for word in ORDER])

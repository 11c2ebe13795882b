"""Where a scenario's channels come from: a file, a scene, or the geometric model."""

import math

import numpy as np

from hw_model.channel.delays import delay_spread
from hw_model.channel.propagation import GeometricMedium, Medium, StoredMedium, StoredUsersMedium
from hw_model.settings import RadioSettings
from risemu.errors import InputError
from risemu.formats.channels.channels import Channels
from risemu.scenario.model import Scenario

_CHECKED_DRAWS = 64
"""Of a file, whose delays are held to the prefix. More would find a rare long one, and slow each start."""


def build_medium(scenario: Scenario) -> Medium:
    """Raises InputError."""
    surface = scenario.surface
    radio = scenario.radio
    if not (stored := scenario.stored_channels()):
        return scenario.scene_medium or GeometricMedium(
            scenario.channel,
            radio,
            surface.shape,
            scenario.seed,
            surface.spacing_wavelengths,
            station=bool(scenario.ue.users),
        )
    if stored.hc is not None:
        _require_only_reflection(scenario)
    if scenario.ue.users:
        return StoredUsersMedium([_from_file(stored.of_user(user), radio) for user in range(scenario.ue.users)])
    return _from_file(stored, radio)


def _from_file(stored: Channels, radio: RadioSettings) -> StoredMedium:
    if stored.band == (1,):
        return StoredMedium(stored.h1[:, 0], stored.h2[:, 0], None if stored.hd is None else stored.hd[:, 0])
    if stored.band:
        _require_prefix(stored, radio)
    return StoredMedium(stored.h1, stored.h2, stored.hd)


def _require_only_reflection(scenario: Scenario) -> None:
    needs_hops = {
        "a surface that listens needs both hops; use `risemu optimize`, or --preset passive": not scenario.is_passive,
        "impairments.coupling_db acts on each hop apart": scenario.impairments.coupling_db is not None,
        'channel.reciprocity = "hermitian" changes one hop': scenario.channel.reciprocity == "hermitian",
    }
    for reason, applies in needs_hops.items():
        if applies:
            raise InputError(f"{scenario.channel.file} holds only the cascaded channel, and {reason}")


def _require_prefix(stored: Channels, radio: RadioSettings) -> None:
    """Subcarrier by subcarrier, the model would silently leave out what a path past the prefix does."""
    states = np.exp(2j * np.pi * np.random.default_rng(0).random(stored.h1.shape[-2]))
    stride = math.ceil(len(stored.h1) / _CHECKED_DRAWS)
    for draw in range(0, len(stored.h1), stride):
        direct = 0 if stored.hd is None else stored.hd[draw]
        link = (stored.h2[draw].mT * states) @ stored.h1[draw] + direct
        hops = (stored.h1[draw], stored.h2[draw]) if stored.hc is None else ()
        spread = max(delay_spread(h) for h in (*hops, link))
        if spread > radio.cyclic_prefix:
            raise InputError(
                f"the delays of draw {draw} spread over {spread:.2f} of a symbol, past radio.cyclic_prefix = "
                f"{radio.cyclic_prefix:g}; raise that, or trace with closer subcarriers"
            )

"""Building a scenario's board."""

import math

import numpy as np

from hw_model.board import Board
from hw_model.capabilities import MediumCan
from hw_model.channel.delays import delay_spread
from hw_model.channel.medium import PlayedMedium
from hw_model.channel.traced import TracedMedium
from hw_model.settings import RadioSettings
from hw_model.surface.impairments import Impairments
from risemu.errors import InputError
from risemu.formats.channels.channels import Channels
from risemu.formats.channels.options import ChannelFileOptions
from risemu.formats.notes import note
from risemu.scenario import needs
from risemu.scenario.medium import medium_of
from risemu.scenario.model import Scenario

_FIXED_RESPONSES: dict[str | None, complex] = {"absent": 0, "plate": -1}
_CHECKED_DRAWS = 64
"""Of a file, whose delays are held to the prefix. More would find a rare long one, and slow each start."""


def build_board(scenario: Scenario) -> Board:
    """Raises InputError."""
    radio = scenario.radio
    medium = medium_of(scenario)
    needs.require(medium.part, needs.to_emulate(scenario))
    if (stored := scenario.stored_channels()) and math.prod(stored.band) > 1:
        for user in range(scenario.ue.users or 1):
            _require_prefix(stored.of_user(user), radio)
    if stored and scenario.ue.at_once:
        _require_one_station(stored, len(scenario.ue.links))
    if isinstance(medium, PlayedMedium) and not medium.interpolates:
        _note_too_far_apart(scenario, medium)
    if isinstance(medium, TracedMedium):
        _check_paths(scenario, medium)
    surface = scenario.build_surface()
    impairments = None
    fixed_response = _FIXED_RESPONSES.get(scenario.surface.baseline)
    if scenario.impaired and fixed_response is None:
        impairments = Impairments(scenario.impairments, scenario.surface, surface, radio.slot_rate_hz, scenario.seed)
    return Board(
        surface,
        medium,
        scenario.noise_var,
        scenario.seed,
        hermitian=scenario.channel.reciprocity == "hermitian",
        impairments=impairments,
        noise_error_db=scenario.impairments.noise_error_db,
        switch_slots=scenario.processing.absorption_switch_us / radio.slot_us,
        fixed_response=fixed_response,
        tx_amplitudes=radio.tx_amplitudes,
    )


def _note_too_far_apart(scenario: Scenario, medium: PlayedMedium) -> None:
    step_ms = 1000 * float(np.median(np.diff(medium.timeline.time_s)))
    if isinstance(medium, TracedMedium):
        why = "for their Doppler shifts to carry one to the next. So the nearest snapshot is used, with those shifts"
    elif MediumCan.GIVE_BOTH_HOPS not in medium.part.can:
        why = "to be interpolated, as any are of a cascaded channel. So the nearest is used, with no Doppler shift"
    else:
        why = (
            "to be interpolated, which takes about four for each cycle of the Doppler shift. So the nearest is used, "
            "with no Doppler shift, which flatters a moving link; sample more often, or store paths"
        )
    note(f"{scenario.channel.file}: its samples, {step_ms:.3g} ms apart, are too far apart {why}")


def _check_paths(scenario: Scenario, medium: TracedMedium) -> None:
    radio = scenario.radio
    if radio.subcarriers > 1 and (spread_s := medium.delay_spread_s()) > radio.prefix_s:
        raise InputError(
            f"the paths of {scenario.channel.file} spread over {1e9 * spread_s:.3g} ns, past the cyclic prefix of "
            f"{1e9 * radio.prefix_s:.3g} ns; raise radio.cyclic_prefix or radio.subcarriers"
        )
    if (users := len(medium.snapshots.users)) > (served := scenario.ue.users or 1):
        note(f"{scenario.channel.file} has {users} users, and {served} are served; ue.users = {users} serves all")
    if scenario.channel_file != ChannelFileOptions():
        note("[channel_file] is for matrices; with paths, surface.shape and ue.antennas give the sizes")


def _require_one_station(stored: Channels, users: int) -> None:
    if stored.hc is None and any(not np.array_equal(other.h1, stored.h1) for other in stored.other_users[: users - 1]):
        raise InputError(
            'ue.multiplexing = "space" cannot apply, as the file gives the station another H1 for each user, and the '
            "surface can hear only one at a time"
        )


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

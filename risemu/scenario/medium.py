"""Where a scenario's channels come from: a file, a scene, or the geometric model."""

from hw_model.channel.medium import Medium
from hw_model.channel.sampled import SampledMedium
from hw_model.channel.stored import StoredMedium, StoredUsersMedium
from hw_model.channel.timeline import Timeline
from hw_model.channel.traced import TracedMedium
from risemu.formats.channels.channels import Channels
from risemu.scenario.files import stored_channels
from risemu.scenario.sections import Sections


def medium_of(scenario: Sections) -> Medium:
    surface = scenario.surface
    users = scenario.ue.users
    if stored := stored_channels(scenario.channel, scenario.channel_file):
        each = [_stored(stored.of_user(user)) for user in range(users or 1)]
        if stored.time_s is not None:
            return SampledMedium(each, Timeline(stored.time_s), scenario.radio.slot_rate_hz, station=bool(users))
        return StoredUsersMedium(each) if users else each[0]
    if paths := scenario.stored_paths():
        return TracedMedium(paths, surface.shape, surface.spacing_wavelengths, scenario.radio, station=bool(users))
    return scenario.scene_without_walls if scenario.scene.ue_positions_m else scenario.geometric_medium


def _stored(stored: Channels) -> StoredMedium:
    tones = 0 if stored.band == (1,) else slice(None)  # one subcarrier is no axis
    direct = None if stored.hd is None else stored.hd[:, tones]
    return StoredMedium(stored.h1[:, tones], stored.h2[:, tones], direct, is_cascaded=stored.hc is not None)

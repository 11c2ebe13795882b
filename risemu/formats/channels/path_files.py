"""The second form of a channel file, which holds snapshots of paths in place of matrices."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from hw_model.channel.traced import LinkPaths, Snapshots, TracedMedium, UserPaths
from hw_model.settings import RadioSettings, SurfaceSettings
from risemu.errors import InputError
from risemu.formats.channels.channels import Channels, checked_times
from risemu.formats.channels.options import ChannelFileOptions
from risemu.formats.notes import note
from risemu.formats.readers.arrays import Arrays, read_arrays
from risemu.formats.readers.entries import MAX_ENTRIES
from risemu.formats.readers.spare_arrays import LOWEST_CARRIER_HZ

MAX_PATHS = 256
_LINKS = ("hop1", "hop2", "direct")
_NAMES = (
    "time_s",
    "carrier_hz",
    "positions_m",
    "walls_m",
    *(f"{link}_{field}" for link in _LINKS for field in LinkPaths._fields),
)
_VECTORS = ("departure", "arrival")
_LONGEST_DELAY_S = 0.01
"""3,000 km. More is most likely in another unit."""


def read_path_file(path: Path) -> Snapshots | None:
    """None for a file that holds no paths. Raises InputError."""
    arrays = read_arrays(path, _NAMES)
    if not any(name.startswith(_LINKS) for name in arrays):
        return None
    arrays.source = str(path.absolute())
    with arrays.blamed():
        time_s = checked_times(arrays["time_s"])
    carrier_hz = arrays.positive("carrier_hz") if "carrier_hz" in arrays else arrays["carrier_hz"]
    if not carrier_hz or carrier_hz < LOWEST_CARRIER_HZ / 1000:
        raise arrays.error(f"'carrier_hz' is {carrier_hz}, and must be in hertz")
    (first, *others) = _link(arrays, "hop1", len(time_s))
    hops = _link(arrays, "hop2", len(time_s))
    has_direct = any(name.startswith("direct") for name in arrays)
    directs = _link(arrays, "direct", len(time_s)) if has_direct else [None] * len(hops)
    if others or len(directs) != len(hops):
        raise arrays.error(f"hop2 has {len(hops)} users, so direct must have as many, and hop1 no axis of users")
    if unused := [name for name, spare in arrays.spare.items() if spare.size > 1]:
        note(f"{arrays.source}: {', '.join(unused[:8])} not used; a file of paths has only the arrays of its format")
    positions_m = _shaped(arrays, "positions_m", (len(time_s), 1 + len(hops), 3))
    walls_m = _shaped(arrays, "walls_m", (-1, 2, 2))
    users = tuple(UserPaths(*own) for own in zip(hops, directs, strict=True))
    return Snapshots(time_s, float(carrier_hz), first, users, positions_m, walls_m)


def _link(arrays: Arrays, link: str, snapshots: int) -> list[LinkPaths]:
    """For each user."""
    gain = np.atleast_2d(arrays[f"{link}_gain"])
    if gain.ndim > 3 or len(gain) not in (1, snapshots) or gain.shape[-1] > MAX_PATHS:
        raise arrays.error(
            f"'{link}_gain' is shaped {gain.shape}, not ({snapshots} snapshots as in time_s or 1, up to {MAX_PATHS} "
            "paths), with any users between the two"
        )
    fields = {"gain": gain.astype(complex)}
    for field in LinkPaths._fields[1:]:
        values = _shaped(arrays, f"{link}_{field}", (*gain.shape, 3) if field in _VECTORS else gain.shape)
        fields[field] = arrays[f"{link}_{field}"] if values is None else values
    is_there = gain != 0
    for field in _VECTORS:
        lengths = np.linalg.norm(fields[field], axis=-1)
        if (wrong := np.argwhere(is_there & (abs(lengths - 1) > 0.01))).size:
            raise arrays.error(f"'{link}_{field}' must hold unit vectors, and at {wrong[0].tolist()} it does not")
        fields[field] = fields[field] / np.where(is_there, lengths, np.inf)[..., None]
    fields["delay_s"] = np.where(is_there, fields["delay_s"], 0)
    if fields["delay_s"].min() < 0 or fields["delay_s"].max() > _LONGEST_DELAY_S:
        raise arrays.error(f"'{link}_delay_s' must be in seconds, from 0 to {_LONGEST_DELAY_S}")
    if link != "direct" and is_there.any():
        _note_unusual(arrays, link, delays_s=fields["delay_s"][is_there], facing=fields["arrival"][is_there][:, 0])
    if gain.ndim == 2:
        return [LinkPaths(**fields)]
    return [LinkPaths(**{name: values[:, user] for name, values in fields.items()}) for user in range(gain.shape[1])]


def _note_unusual(arrays: Arrays, link: str, delays_s: np.ndarray, facing: np.ndarray) -> None:
    if not delays_s.all():
        note(f"{arrays.source}: '{link}_delay_s' has delays of 0, so they cannot give ranges; store them whole")
    if (facing <= 0).all():
        note(
            f"{arrays.source}: every path of {link} comes from behind the surface, and is lost; '{link}_arrival' "
            "points from the surface toward the source, with x out of its front"
        )


def _shaped(arrays: Arrays, name: str, shape: tuple[int, ...]) -> np.ndarray | None:
    """Axes of length one may be missing or added, as MATLAB has it. −1 stands for any length."""
    if name not in arrays:
        return None
    values = arrays[name]
    wanted = [length for length in shape if length not in (1, -1)]
    given = [length for length in values.shape if length != 1]
    if values.imag.any() or not (given == wanted or (shape[0] == -1 and given[1:] == wanted)):
        raise arrays.error(f"'{name}' must be real and shaped {shape}, not {values.shape}".replace("(-1", "(any"))
    return values.real.astype(float).reshape(shape)


def path_arrays(snapshots: Snapshots) -> dict[str, np.ndarray]:
    """What a file holds. Single precision keeps it small, and is right to −100 dB."""
    links = {"hop1": [snapshots.first], "hop2": [user.hop for user in snapshots.users]}
    links |= {"direct": [user.direct for user in snapshots.users if user.direct]}
    arrays = {name: getattr(snapshots, name) for name in ("time_s", "carrier_hz", "positions_m", "walls_m")}
    for link, users in links.items():
        for field, by_user in zip(LinkPaths._fields, zip(*users, strict=True), strict=False):
            values = np.stack(by_user, axis=1) if len(users) > 1 else by_user[0]
            arrays[f"{link}_{field}"] = values.astype(np.complex64 if field == "gain" else np.float32)
    return {name: np.asarray(values) for name, values in arrays.items() if values is not None}


def as_matrices(snapshots: Snapshots, options: ChannelFileOptions) -> Channels:
    """At the snapshots and the carrier, for a surface of half-wavelength cells."""
    shape = options.ris_shape or SurfaceSettings().shape
    antennas = options.antennas if isinstance(options.antennas, tuple) else (options.antennas or 1,) * 2
    if len(snapshots.time_s) * shape[0] * shape[1] * max(antennas) * len(snapshots.users) > MAX_ENTRIES:
        raise InputError(f"as matrices, these paths would pass {MAX_ENTRIES} entries; take a smaller surface")
    if not (options.ris_shape and options.antennas):
        note(
            f"the paths are taken for {shape[0]}×{shape[1]} elements, and {antennas[0]} and {antennas[1]} antennas; "
            "channel_file.ris_shape and channel_file.antennas choose others"
        )
    medium = TracedMedium(snapshots, shape, 0.5, RadioSettings(carrier_hz=snapshots.carrier_hz))
    found = []
    for user, paths in enumerate(snapshots.users):
        drawn = [medium.at_snapshot(user, antennas, snapshot) for snapshot in range(len(snapshots.time_s))]
        h1, h2, hd = (np.array([hop.at(0) for hop in hops]) for hops in zip(*drawn, strict=True))
        understood = {"format": "paths", "element_order": "z_fastest"}
        found.append(
            Channels(
                h1,
                h2,
                hd if paths.direct else None,
                shape,
                snapshots.carrier_hz,
                understood,
                0.5,
                time_s=snapshots.time_s,
            )
        )
    return replace(found[0], other_users=tuple(found[1:]))

"""From a scenario's scene to a file of paths."""

import math
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path

import numpy as np

from hw_model import checks
from hw_model.channel.pose import Pose
from hw_model.channel.traced import LinkPaths, Snapshots, UserPaths
from risemu.children.signals import raising_on_signal
from risemu.errors import InputError
from risemu.formats.channels.path_files import MAX_PATHS, path_arrays
from risemu.formats.notes import note
from risemu.formats.output import spare_inputs, write_atomically
from risemu.formats.readers.arrays import write_stream
from risemu.formats.readers.entries import MAX_ENTRIES
from risemu.raytracing.floor_plan import walls_around
from risemu.raytracing.links import LinkTracer, stacked, stands, strongest
from risemu.raytracing.sionna_rt import Effort, Ends, SionnaScene
from risemu.scenario.model import Scenario

Progress = Callable[[int], AbstractContextManager[Callable[[int], None]]]
MAX_SNAPSHOTS = MAX_ENTRIES // (3 * MAX_PATHS)
"""Over all users, so that the file can be read however many paths there are."""
_MAX_DEPTH = 10
_MAX_RAYS = 10**7


class _Walk:
    """The UEs of a scene at each snapshot, in the surface's frame."""

    def __init__(self, scenario: Scenario, seconds: float | None, step_s: float) -> None:
        self._medium = scenario.scene_without_walls
        routes = self._medium.routes
        longest_s = max(route.duration_s for route in routes)
        self.time_s = _snapshot_times((seconds or longest_s) if longest_s else 0, step_s, users=len(routes) - 1)
        self._ues = {
            ue: Ends(*map(np.array, zip(*map(route.at, self.time_s), strict=True)))
            for ue, route in enumerate(routes, 1)
        }
        self._surface = Ends(*np.zeros((2, len(self.time_s), 3)))
        self._users = list(self._ues)[1:]
        self._heard_directly = [] if scenario.scene.direct_blocked else self._users

    @property
    def positions_m(self) -> np.ndarray:
        return np.stack([ends.position_m for ends in self._ues.values()], axis=1)

    @property
    def link_snapshots(self) -> int:
        """To be traced, over all links."""
        moving = [not stands(ends) for ends in self._ues.values()]
        links = moving + [moving[0] or moving[user - 1] for user in self._heard_directly]
        return sum(len(self.time_s) if moves else 1 for moves in links)

    def trace(self, tracer: LinkTracer) -> tuple[LinkPaths, tuple[UserPaths, ...]]:
        (first,) = stacked([self._hop(tracer, 1)])
        hops = stacked([self._hop(tracer, user) for user in self._users])
        if not self._heard_directly:
            return first, tuple(UserPaths(hop, None) for hop in hops)
        directs = stacked([self._direct(tracer, user) for user in self._users])
        return first, tuple(map(UserPaths, hops, directs))

    def _hop(self, tracer: LinkTracer, ue: int) -> list[LinkPaths]:
        kept = []
        for snapshot, paths in enumerate(tracer.paths(self._ues[ue], self._surface)):
            is_in_front = paths.arrival[:, 0] > 0
            gain = paths.gain * is_in_front * self._antenna(ue, snapshot, toward=paths.departure)
            kept.append(strongest(paths._replace(gain=gain)))
        if not any(len(paths.gain) for paths in kept):
            note(
                f"no path from UE {ue} reaches the surface's front; check scene.surface_facing, and that "
                "scene.surface_position_m is a few centimetres in front of its wall"
            )
        return kept

    def _direct(self, tracer: LinkTracer, user: int) -> list[LinkPaths]:
        kept = []
        for snapshot, paths in enumerate(tracer.paths(self._ues[1], self._ues[user])):
            gain = paths.gain * 10 ** (-self._medium.settings.direct_loss_db / 20)
            gain *= self._antenna(1, snapshot, toward=paths.departure)
            gain *= self._antenna(user, snapshot, toward=paths.arrival)
            kept.append(strongest(paths._replace(gain=gain)))
        return kept

    def _antenna(self, ue: int, snapshot: int, toward: np.ndarray) -> np.ndarray | float:
        """The amplitude of a UE's antenna over an isotropic one's."""
        pattern = self._medium.pattern(ue, self._ues[ue].position_m[snapshot], toward)
        return math.sqrt(self._medium.gain_of(ue)) * pattern


def _snapshot_times(seconds: float, step_s: float, users: int) -> np.ndarray:
    """Evenly spread, and no further apart than the step."""
    steps = seconds / step_s
    if (steps + 2) * users > MAX_SNAPSHOTS:
        raise InputError(
            f"{seconds:.4g} s in steps of {1000 * step_s:g} ms are {steps + 1:.0f} snapshots, and the limit is "
            f"{MAX_SNAPSHOTS // users}; shorten the walk with --seconds, or raise --step-ms"
        )
    return np.linspace(0, seconds, math.ceil(steps * (1 - 1e-9)) + 1)


def _require_traceable(scenario: Scenario) -> None:
    scene = scenario.scene
    if not scene.ue_positions_m:
        raise InputError("tracing needs a scene: give a scenario with scene.ue_positions_m, or try --preset office")
    if (count := len(scene.ue_positions_m)) != len(scenario.ue.ids):
        raise InputError(f"scene.ue_positions_m has {count} positions for {len(scenario.ue.ids)} UEs")
    if scenario.ue.pairs > 1:
        raise InputError("a file of paths holds one pair, or a base station and its ue.users; ue.pairs must be 1")
    if scene.scatterers_m:
        raise InputError("scene.scatterers_m are points, which no ray can hit; put objects into scene.file instead")
    if scene.file and scene.direct_blocked:
        note("the direct link is left out, as scene.direct_blocked is true; set it to false to let the walls decide")


def trace(
    scenario: Scenario,
    out: str | Path | None = None,
    *,
    seconds: float | None = None,
    step_ms: float = 20,
    depth: int = 3,
    rays: int = 100_000,
    diffraction: bool = False,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> dict[str, np.ndarray]:
    """The arrays of a [file of paths](formats.md#a-file-of-paths) for the scenario's scene, as Sionna RT finds them.

    They are also written to `out`, an .npz or .mat file. There is a snapshot every `step_ms` or sooner, for `seconds`,
    or else until the longest route ends. A path has at most `depth` reflections, refractions and diffractions, and is
    searched for with `rays` rays. `progress` is as in `dataset`. Raises InputError or RunError.
    """
    scenario = Scenario.checked("scenario", scenario)
    _require_traceable(scenario)
    if seconds is not None:
        seconds = checks.number("seconds", seconds, least=1e-6, most=1e9)
    walk = _Walk(scenario, seconds, step_s=checks.number("step_ms", step_ms, least=1e-3, most=1e9) / 1000)
    effort = Effort(
        depth=checks.count("depth", checks.number("depth", depth, most=_MAX_DEPTH), least=0),
        rays=checks.count("rays", checks.number("rays", rays, most=_MAX_RAYS)),
        diffraction=bool(diffraction),
    )
    if out is None:
        return _traced(scenario, walk, effort, progress)
    path = Path(out)
    if path.suffix.lower() not in (".npz", ".mat"):
        raise InputError(f"a channel file's name must end in .npz or .mat, and {path} does not")
    spare_inputs([path], scenario.files())
    # The file is opened first, so that a place that cannot be written costs no waiting.
    with raising_on_signal(), write_atomically(path, overwrite) as draft, draft.open("wb") as file:
        arrays = _traced(scenario, walk, effort, progress)
        write_stream(file, arrays, matlab=path.suffix.lower() == ".mat")
    return arrays


def _traced(scenario: Scenario, walk: _Walk, effort: Effort, progress: Progress | None) -> dict[str, np.ndarray]:
    carrier_hz = scenario.radio.carrier_hz
    pose = Pose.of(scenario.scene)
    scene = SionnaScene(scenario.scene.file, carrier_hz, effort)
    with progress(walk.link_snapshots) if progress else nullcontext(lambda steps: None) as advance:
        first, users = walk.trace(LinkTracer(scene, pose, advance))
    places_m = pose.scene_points(walk.positions_m)
    height_m = float(np.median(places_m[:, 1:, 2]))
    walls_m = walls_around(scene.triangles_m(), np.vstack([*places_m, pose.position_m]), height_m)
    plan_m = pose.own_points(walls_m)[..., :2] if len(walls_m) else None
    return path_arrays(Snapshots(walk.time_s, carrier_hz, first, users, walk.positions_m, plan_m))

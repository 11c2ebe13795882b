"""One link's paths along a walk, in the surface's frame."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from hw_model.channel.pose import Pose
from hw_model.channel.traced import LinkPaths
from risemu.formats.channels.path_files import MAX_PATHS
from risemu.formats.notes import note
from risemu.raytracing.sionna_rt import Ends, SionnaScene

_BATCH = 32
"""Places that share one source's rays. More are hardly quicker, and Sionna RT then begins to miss paths."""
_LEFT_OUT = 1e-4
"""Of a snapshot's power. The weakest paths go while they add up to less, as each one slows every run."""


@dataclass(frozen=True)
class LinkTracer:
    scene: SionnaScene
    pose: Pose
    advance: Callable[[int], None]
    """Is told of traced snapshots."""

    def paths(self, start: Ends, end: Ends) -> list[LinkPaths]:
        """For each snapshot; only for the first if neither end moves."""
        if stands(start) and stands(end):
            return self._from_one_place(start, end, range(1))
        snapshots = len(start.position_m)
        if stands(end):  # rays from one place serve many, and a channel is reciprocal
            return [_reversed(paths) for paths in self.paths(end, start)]
        step = _BATCH if stands(start) else 1
        batches = (range(first, min(first + step, snapshots)) for first in range(0, snapshots, step))
        return [paths for batch in batches for paths in self._from_one_place(start, end, batch)]

    def _from_one_place(self, start: Ends, end: Ends, snapshots: range) -> list[LinkPaths]:
        found = self.scene.paths(self._in_scene(start, snapshots[0]), self._in_scene(end, list(snapshots)))
        found = found._replace(
            departure=self.pose.own_vectors(found.departure), arrival=self.pose.own_vectors(found.arrival)
        )
        self.advance(len(snapshots))
        return [LinkPaths(*own) for own in zip(*found, strict=True)]

    def _in_scene(self, ends: Ends, which: int | list[int]) -> Ends:
        return Ends(self.pose.scene_points(ends.position_m[which]), self.pose.scene_vectors(ends.velocity_m_s[which]))


def stands(ends: Ends) -> bool:
    return not ends.velocity_m_s.any()


def _reversed(paths: LinkPaths) -> LinkPaths:
    return paths._replace(departure=paths.arrival, arrival=paths.departure)


def strongest(paths: LinkPaths) -> LinkPaths:
    """Those of one snapshot that matter, the strongest first."""
    order = np.argsort(-abs(paths.gain), kind="stable")
    powers = abs(paths.gain[order]) ** 2
    from_each_on = powers[::-1].cumsum()[::-1]
    count = np.count_nonzero(from_each_on > _LEFT_OUT * powers.sum())
    if count > MAX_PATHS:
        note(f"some snapshots have more paths than the {MAX_PATHS} that a file holds; the strongest are kept")
    return LinkPaths(*(values[order[: min(count, MAX_PATHS)]] for values in paths))


def stacked(users: Sequence[Sequence[LinkPaths]]) -> list[LinkPaths]:
    """Each user's snapshots as one array, padded to one shape for all. A single snapshot stands for every one."""
    snapshots = max(map(len, users))
    most = max(1, *(len(paths.gain) for own in users for paths in own))

    def padded(values: np.ndarray) -> np.ndarray:
        return np.concatenate([values, np.zeros((most - len(values), *values.shape[1:]))])

    def as_array(by_snapshot: Sequence[np.ndarray]) -> np.ndarray:
        return np.array(list(map(padded, by_snapshot))).repeat(snapshots // len(by_snapshot), axis=0)

    return [LinkPaths(*map(as_array, zip(*own, strict=True))) for own in users]

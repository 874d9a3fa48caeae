"""A lidar on a moving vehicle."""

import numpy as np

from trailbed.core.arrays import Floats, Points, read_only
from trailbed.core.measurements import LidarScan
from trailbed.core.randomness import random_stream
from trailbed.core.recording import Stream
from trailbed.core.threads import computed_once
from trailbed.core.time import to_stamp
from trailbed.core.trajectory import Trajectory
from trailbed.sim.lidar.receiver import measure
from trailbed.sim.lidar.scene import Scene
from trailbed.sim.lidar.settings import LidarSettings
from trailbed.sim.lidar.sweep import fire
from trailbed.worlds.materials import Label
from trailbed.worlds.world import World

_BATCH_RAYS = 8192
"""Small scans are made several at a time, or calling the kernels would cost more than they do."""
_BATCH_TIME = 1.0
"""s, at most"""
_BATCHES_KEPT = 4


class Lidar:
    """Makes each scan when it is read. Any thread may read any scan at any time."""

    def __init__(
        self, name: str, settings: LidarSettings, world: World, truth: Trajectory, seed: int
    ) -> None:
        self._name, self._settings, self._truth, self._seed = name, settings, truth, seed
        self._calibration = settings.calibration
        self._body_from_sensor = settings.true_mount(seed, name)
        self._stamps = settings.stamps(int(truth.stamps[-1]))
        self._scene = Scene(world)
        rays = len(self._calibration.elevations) * len(self._calibration.azimuths)
        self._batch_size = max(min(_BATCH_RAYS // rays, int(_BATCH_TIME * settings.rate)), 1)
        self._batch = computed_once(self._make_batch, _BATCHES_KEPT)

    def stream(self) -> Stream[LidarScan]:
        return Stream(self._calibration, self._stamps, self._scan)

    def true_sweep(self, stamp: int, max_range: float) -> Points:
        """What its beams met, in the world frame, by a stamp of its own clock."""
        middle = np.array([stamp - to_stamp(self._settings.clock_offset)])
        rays = fire(self._calibration, self._truth, self._body_from_sensor, middle)
        reach = min(max_range, self._settings.max_range)
        hits = self._scene.cast(rays, reach)
        met = (hits.labels != Label.SKY) & (hits.ranges >= self._settings.min_range)
        return rays.origins[met] + rays.directions[met] * hits.ranges[met, None]

    def _scan(self, index: int) -> LidarScan:
        batch, place = divmod(range(len(self._stamps))[index], self._batch_size)
        # A copy, so that keeping one scan does not keep its whole batch.
        ranges = read_only(self._batch(batch)[place].T.copy())
        return LidarScan(int(self._stamps[index]), ranges, stream=self._name)

    def _make_batch(self, batch: int) -> Floats:
        """(scans, steps, beams) ranges."""
        beams, steps, _ = self._calibration.directions.shape
        middles = self._stamps[batch * self._batch_size :][: self._batch_size]
        rays = fire(self._calibration, self._truth, self._body_from_sensor, middles)
        hits = self._scene.cast(rays, self._settings.max_range)
        rng = random_stream(self._seed, self._name, "echoes", batch)
        return measure(hits, self._settings, rng).reshape(len(middles), steps, beams)

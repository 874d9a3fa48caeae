"""What a mapper's sensor could have seen of the true world."""

from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.spatial import KDTree

from trailbed.core.arrays import Mask
from trailbed.core.calibration import StereoCalibration
from trailbed.core.measurements import Measurement, StereoFrame
from trailbed.core.metrics.disparity import DisparityTally
from trailbed.core.metrics.maps import VoxelSet
from trailbed.core.recording import Recording, TrueView
from trailbed.core.time import to_stamp
from trailbed.system.mapper import MapperSettings
from trailbed.system.mapping.range_sensors import RangeSensorSettings
from trailbed.system.stereo import disparity
from trailbed.worlds.meshes.posts import HEADROOM
from trailbed.worlds.props import LARGEST_OBSTACLE, LOWEST_OBSTACLE
from trailbed.worlds.world import World

_SPACING = 0.5
"""m of travel between the views that make up the true surfaces"""
_COLUMNS = 256
_VIEWS_PER_DISPARITY = 10
_SQUARE = 32.0
"""m, of the parts in which the world is searched for obstacles"""


class Survey:
    """The true surfaces that came into the sensor's view within the mapper's range."""

    def __init__(self, recording: Recording, world: World, settings: MapperSettings) -> None:
        self.surfaces = VoxelSet(settings.resolution)
        self.disparities = DisparityTally()
        self._recording, self._world, self._settings = recording, world, settings
        self._last_position, self._views = np.full(3, np.inf), 0

    def see(self, frame: Measurement) -> None:
        if frame.stream == self._settings.sensor and self._has_moved(frame.stamp):
            view = self._look(frame.stamp)
            if view and isinstance(frame, StereoFrame):
                if self._views % _VIEWS_PER_DISPARITY == 0:
                    self._tally(frame, view)
                self._views += 1

    def fill_gaps(self) -> None:
        """Look where frames were lost, so that a dropout lowers the map's recall."""
        (start, end), stream = self._recording.span, self._recording.streams[self._settings.sensor]
        period = to_stamp(1.0 / stream.calibration.rate)
        for before, after in pairwise([start - period, *stream.stamps.tolist(), end]):
            for stamp in filter(
                self._has_moved, range(before + period, after - period // 2, period)
            ):
                self._look(stamp)

    @cached_property
    def is_obstacle(self) -> Mask:
        """For each of the surfaces' voxels, whether it is on what would stop a vehicle."""
        centres = self.surfaces.centres()
        is_obstacle = np.zeros(len(centres), bool)
        plan = KDTree(centres[:, :2], balanced_tree=False)
        for square in np.unique(np.floor(centres[:, :2] / _SQUARE) @ (1.0, 1j)):
            low = _SQUARE * np.array([square.real, square.imag])
            bounds = *(low - LARGEST_OBSTACLE), *(low + _SQUARE + LARGEST_OBSTACLE)
            for base, radius, height in zip(*self._world.props.obstacles(*bounds), strict=True):
                near = np.array(plan.query_ball_point(base[:2], radius + self.surfaces.size), int)
                rise = centres[near, 2] - base[2]
                is_obstacle[near[(rise > LOWEST_OBSTACLE) & (rise < min(height, HEADROOM))]] = True
        return is_obstacle

    def _has_moved(self, stamp: int) -> bool:
        assert self._recording.truth is not None
        position = self._recording.truth.at(np.array([stamp])).positions[0]
        if np.linalg.norm(position - self._last_position) < _SPACING:
            return False
        self._last_position = position
        return True

    def _look(self, stamp: int) -> TrueView | None:
        recording, sensor, reach = self._recording, self._settings.sensor, self._settings.max_range
        if sensor in recording.true_sweeps:
            self.surfaces.add(recording.true_sweeps[sensor](stamp, reach))
        elif sensor == "stereo" and recording.true_view is not None:
            depth, camera, world_from_camera = view = recording.true_view(stamp)
            points = camera.back_project(depth, max(camera.width // _COLUMNS, 1))
            in_range = np.einsum("ij,ij->i", points, points) <= reach**2
            self.surfaces.add(world_from_camera.apply(points[in_range]))
            return view
        return None

    def _tally(self, frame: StereoFrame, view: TrueView) -> None:
        if isinstance(self._settings, RangeSensorSettings):
            stereo = self._recording.calibration.sensor("stereo", StereoCalibration)
            # Not shared, or the mapper's time would leave these frames' matching out.
            found = disparity(frame.left, frame.right, self._settings.matching(stereo))
            truth = view.camera.fx * stereo.baseline / view.depth
            self.disparities.add(found, np.where(truth > 0.0, truth, np.nan))

"""`stereo-slam`: stereo odometry with a lasting map, or localization in a finished one."""

from pathlib import Path

import numpy as np

from trailbed.core.calibration import Calibration
from trailbed.core.errors import InputError
from trailbed.core.measurements import Revisit
from trailbed.core.metrics.closures import Closure
from trailbed.core.time import NANOSECONDS
from trailbed.core.trajectory import Trajectory
from trailbed.system.estimator import Estimator, Frame
from trailbed.system.localizer import MAP_FILE, Localizer
from trailbed.system.slam.features import Features, SecondLook
from trailbed.system.slam.localization import Localization
from trailbed.system.slam.map_file import StoredMap, frame_of_map, read_map, write_map
from trailbed.system.slam.settings import Mode, StereoSlamSettings
from trailbed.system.slam.stereo_estimator import StereoEstimator
from trailbed.system.slam.teacher import SlamTeacher
from trailbed.system.slam.tracking import Track
from trailbed.system.slam.visual_slam import VisualSlam
from trailbed.system.sparse_map import SparseMap

_LISTED = 5


class StereoSlam(StereoEstimator, Localizer):
    """Stereo SLAM with loop closing and relocalization.

    Its frame is that of the map which it is given, or else the body's at its first pose.
    """

    settings_type = StereoSlamSettings
    settings: StereoSlamSettings
    map_file = MAP_FILE

    def __init__(self, calibration: Calibration, settings: StereoSlamSettings) -> None:
        super().__init__(calibration, settings)
        self._engine: VisualSlam | Localization = VisualSlam(
            self.camera, settings, self.camera_from_body
        )
        self._stored = StoredMap(self._engine.map, self.camera, Frame.ODOMETRY, None)

    @classmethod
    def teacher(cls, settings: StereoSlamSettings) -> type[Estimator] | None:
        return SlamTeacher if settings.mode == Mode.LOCALIZATION and settings.map is None else None

    @classmethod
    def frame_of(cls, settings: StereoSlamSettings) -> Frame:
        if settings.map is not None:
            return frame_of_map(settings.map)
        return Frame.WORLD if cls.teacher(settings) else Frame.ODOMETRY

    def load_map(self, path: Path) -> None:
        stored, origin = read_map(path), self.calibration.origin
        if not stored.map.anchored:
            raise InputError("is an empty map: its drive was never tracked", path)
        if origin is not None and stored.origin not in (None, origin):
            stored.map.shift(list(stored.map.keyframes.values()), origin.world_from(stored.origin))
            stored = stored._replace(origin=origin)
        self._stored = stored
        if self.settings.mode == Mode.LOCALIZATION:
            stored.map.zoom = self.camera.fx / stored.camera.fx
            self._engine = Localization(stored.map, self.camera, self.settings)
        elif np.allclose(stored.camera, self.camera):
            self._engine = VisualSlam(self.camera, self.settings, self.camera_from_body, stored.map)
        else:
            problem = (
                "is from a camera with another calibration, so it serves only `mode: localization`"
            )
            raise InputError(problem, path)

    def save_map(self, path: Path) -> None:
        write_map(path, self._stored)

    def locate(self, stamp: int, features: Features, again: SecondLook | None) -> Track | None:
        return self._engine.step(stamp, features, again)

    def figures(self) -> dict[str, float]:
        engine, figures = self._engine, {"keyframes": float(len(self._engine.map.keyframes))}
        if isinstance(engine, VisualSlam):
            is_guess = engine.region is not None and engine.region not in engine.map.anchored
            figures |= {"closures": len(engine.closures), "in a guessed map": float(is_guess)}
        return figures

    def revisit(self, track: Track) -> Revisit | None:
        if isinstance(self._engine, Localization) or (place := self._engine.revisited) is None:
            return None
        earlier_from_now = place.camera_from_map @ track.camera_from_map.inverse()
        mount = self.camera_from_body
        return Revisit(place.stamp, mount.inverse() @ earlier_from_now @ mount)

    def finish(self) -> Trajectory | None:
        if isinstance(self._engine, Localization):
            return None
        self._engine.finish()
        if starts := self._engine.unjoined_starts():
            times = ", ".join(f"{stamp / NANOSECONDS:.1f}" for stamp in starts[:_LISTED])
            times += ", ..." if len(starts) > _LISTED else ""
            self.warn(f"It began a new map at {times} s, whose place in the first is only a guess.")
        return self._engine.trajectory().of_attached(self.camera_from_body)

    def sparse_map(self) -> SparseMap:
        whole, engine, mount = self._engine.map, self._engine, self.camera_from_body
        points = whole.positions[whole.view_counts > 0]
        poses = [each.camera_from_map.inverse() @ mount for each in whole.keyframes.values()]
        keyframes = np.reshape([pose.translation for pose in poses], (-1, 3))
        if isinstance(engine, Localization):
            return SparseMap(points, keyframes, (), None)
        closures = tuple(
            Closure(a, b, mount.inverse() @ pose @ mount) for a, b, pose in engine.closures
        )
        before = None if engine.before_closure is None else engine.before_closure.of_attached(mount)
        return SparseMap(points, keyframes, closures, before)

"""The estimator `stereo-slam`: SLAM with a persistent map, or localization in a finished one."""

from enum import StrEnum
from pathlib import Path

import numpy as np
from pydantic import Field

from trailbed.core.calibration import Calibration
from trailbed.core.errors import InputError
from trailbed.core.measurements import Revisit
from trailbed.core.metrics.place_recognition import Closure
from trailbed.core.pose import Pose
from trailbed.core.time import NANOSECONDS
from trailbed.core.trajectory import Trajectory
from trailbed.system.estimator import Estimator, Frame, SparseMap
from trailbed.system.localizer import MAP_FILE, Localizer, LocalizerSettings
from trailbed.system.slam.localization_mode import Localization, LocalizationSettings
from trailbed.system.slam.map_builder import SlamMapBuilder, SlamMapSettings
from trailbed.system.slam.map_file import FORMAT, StoredMap, frame_of_map, read_map, write_map
from trailbed.system.slam.stereo_odometry import StereoEstimator
from trailbed.system.slam.tracking import TrackedFrame
from trailbed.system.slam.visual_slam import VisualSlam

_LISTED = 5  # Times that a warning names.


class Mode(StrEnum):
    SLAM = "slam"
    LOCALIZATION = "localization"


class StereoSlamSettings(LocalizerSettings, LocalizationSettings, SlamMapSettings):
    """Configures `stereo-slam`."""

    map_format = FORMAT

    mode: Mode = Field(Mode.SLAM, description="Whether it extends its map, or only localizes.")


class StereoSlam(StereoEstimator, Localizer):
    """Stereo SLAM with loop closing and relocalization.

    Its frame is that of the map which it is given, or else the body's at its first pose.
    """

    settings_type = StereoSlamSettings
    settings: StereoSlamSettings
    map_file = MAP_FILE
    engine: VisualSlam | Localization

    def __init__(self, calibration: Calibration, settings: StereoSlamSettings) -> None:
        super().__init__(calibration, settings)
        self.engine = VisualSlam(self.camera, settings, self.camera_from_body)
        self._stored = StoredMap(self.engine.map, self.camera, Frame.ODOMETRY, None)

    @classmethod
    def teacher(cls, settings: StereoSlamSettings) -> type[Estimator] | None:
        is_taught = settings.mode == Mode.LOCALIZATION and settings.map is None
        return SlamMapBuilder if is_taught else None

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
            stored.map.transform([*stored.map.keyframes.values()], origin.world_from(stored.origin))
            stored = stored._replace(origin=origin)
        self._stored = stored
        if self.settings.mode == Mode.LOCALIZATION:
            stored.map.focal_ratio = self.camera.fx / stored.camera.fx
            self.engine = Localization(stored.map, self.camera, self.settings)
        elif np.allclose(stored.camera, self.camera):
            self.engine = VisualSlam(self.camera, self.settings, self.camera_from_body, stored.map)
        else:
            raise InputError("has another camera calibration, so needs `mode: localization`", path)

    def save_map(self, path: Path) -> None:
        write_map(path, self._stored)

    def finish(self) -> Trajectory | None:
        if isinstance(self.engine, Localization):
            return None
        self.engine.finish()
        if starts := self.engine.unmerged_starts():
            times = ", ".join(f"{stamp / NANOSECONDS:.1f}" for stamp in starts[:_LISTED])
            times += ", ..." if len(starts) > _LISTED else ""
            self.warn(f"A submap begun at {times} s was never merged, so its pose is extrapolated.")
        return self.engine.trajectory().of_attached(self.camera_from_body)

    def sparse_map(self) -> SparseMap:
        slam_map, engine, extrinsics = self.engine.map, self.engine, self.camera_from_body
        points = slam_map.positions[slam_map.observations.counts > 0]
        poses = [k.camera_from_map.inverse() @ extrinsics for k in slam_map.keyframes.values()]
        keyframes = np.reshape([pose.translation for pose in poses], (-1, 3))
        if isinstance(engine, Localization):
            return SparseMap(points, keyframes, ())
        closures = tuple(Closure(a, b, self._of_body(pose)) for a, b, pose in engine.closures)
        before = engine.before_closure
        before = None if before is None else before.of_attached(extrinsics)
        return SparseMap(points, keyframes, closures, before)

    def _diagnostics(self) -> dict[str, float]:
        engine, figures = self.engine, {"keyframes": float(len(self.engine.map.keyframes))}
        if isinstance(engine, VisualSlam):
            is_unanchored = engine.submap is not None and engine.submap not in engine.map.anchored
            figures |= {"closures": len(engine.closures), "in a guessed map": float(is_unanchored)}
        return figures

    def _revisit(self, frame: TrackedFrame) -> Revisit | None:
        if isinstance(self.engine, Localization) or (place := self.engine.revisited) is None:
            return None
        earlier_from_now = place.camera_from_map @ frame.camera_from_map.inverse()
        return Revisit(place.stamp, self._of_body(earlier_from_now))

    def _of_body(self, camera_motion: Pose) -> Pose:
        """Convert a relative pose of the camera to one of the body."""
        return self.camera_from_body.inverse() @ camera_motion @ self.camera_from_body

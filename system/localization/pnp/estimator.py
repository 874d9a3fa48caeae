"""`keyframe-pnp`: which keyframes to try for each frame, and what to make of the result."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from trailbed.core.arrays import Floats, Points
from trailbed.core.calibration import (
    CameraCalibration,
    GnssCalibration,
    PoseCalibration,
    SensorKinds,
)
from trailbed.core.measurements import (
    CameraFrame,
    Estimate,
    GpsFix,
    Measurement,
    Status,
    StereoFrame,
)
from trailbed.core.pose import Pose
from trailbed.core.settings import SettingError
from trailbed.core.trajectory import Trajectory
from trailbed.system.estimator import Frame
from trailbed.system.localization.pnp.keypoints import Keypoints, KeypointSettings, find_keypoints
from trailbed.system.localization.pnp.locating import GUIDING_KEYFRAMES, Fix, Locator
from trailbed.system.localization.pnp.map_file import read_map
from trailbed.system.localization.pnp.settings import KeyframePnpSettings
from trailbed.system.localization.pnp.smoothing import PositionSmoother
from trailbed.system.localization.pnp.teacher import KeyframeTeacher
from trailbed.system.localization.sensors import first_camera, require_calibrated
from trailbed.system.localizer import Localizer
from trailbed.system.recognition import NO_PLACE, Recognition, RecognitionLog
from trailbed.system.views import View

_CANDIDATES = 7
"""Keyframes round the prior. The nearest is tried on every frame, and the others in turn."""
_SHARED_ERROR = 9.0
"""By which a fit's variance is too small, because its points' errors are alike. Chosen."""
_MAP_ERROR = np.diag(np.square([0.015, 0.015, 0.015, 0.002, 0.002, 0.003]))
"""m^2 and rad^2, that the mounts and the teach attitudes leave in every pose. Chosen for RTK."""


class KeyframePnp(Localizer):
    """Finds one camera's pose by PnP, from the points of the taught keyframe nearest to a prior."""

    frame = Frame.WORLD
    settings_type = KeyframePnpSettings
    settings: KeyframePnpSettings
    taught_by = KeyframeTeacher

    @classmethod
    def fitted(cls, settings: KeyframePnpSettings, sensors: SensorKinds) -> KeyframePnpSettings:
        camera = settings.camera or first_camera(sensors)
        require_calibrated(camera, sensors)
        prior = settings.prior or ("gps" if "gps" in sensors else "topometric")
        if prior in sensors and sensors[prior] not in (GnssCalibration, PoseCalibration):
            raise SettingError(f'needs positions as its prior, which "{prior}" does not give')
        return settings.model_copy(update={"camera": camera, "prior": prior})

    @classmethod
    def inputs(cls, settings: KeyframePnpSettings) -> tuple[str, ...]:
        return tuple(filter(None, (settings.camera, settings.prior)))

    @classmethod
    def world_inputs(cls, settings: KeyframePnpSettings) -> tuple[str, ...]:
        return cls.inputs(settings)

    def load_map(self, path: Path) -> None:
        whole, settings = read_map(path, self.calibration.origin), self.settings
        self._view = View(settings.camera or "", settings.side)
        camera = self.calibration.sensor(self._view.stream, CameraCalibration).camera
        self._camera_from_body = self._view.body_from_camera(self.calibration).inverse()
        self._looking = KeypointSettings(
            features=settings.features, upright=whole.upright, even_light=whole.even_light
        )
        self._locator, self._smoother = Locator(whole, camera, settings), PositionSmoother()
        self._log = RecognitionLog(whole.places, (self._view, whole.view))
        self._belief, self._deviations = np.zeros(len(whole.keyframes)), whole.deviations
        self._prior: Points | None = None
        self._poses: dict[int, Pose] = {}
        self._stamp, self._attempts = 0, 0

    def update(self, measurement: Measurement) -> Estimate | None:
        origin = self.calibration.origin
        match measurement:
            case GpsFix(geodetic=geodetic) if origin:
                self._take_prior(origin.to_world(geodetic))
            case Estimate(tracked_pose=Pose(translation=position)):
                self._take_prior(position)
            case CameraFrame() | StereoFrame() if self.is_in_order(measurement):
                self._stamp = measurement.stamp
                keypoints = self._view.shared(measurement, find_keypoints, self._looking)
                return self._estimate(self._locate(keypoints))
        return None

    def finish(self) -> Trajectory | None:
        if not self.settings.filtered:
            return None
        poses = Trajectory.from_poses(list(self._poses), list(self._poses.values()))
        return replace(poses, positions=self._smoother.smoothed())

    def recognition(self) -> Recognition:
        return self._log.recognition()

    def _take_prior(self, position: Points) -> None:
        if np.isfinite(position).all():
            self._prior = position

    def _locate(self, keypoints: Keypoints) -> Fix | None:
        if (
            self.settings.guided_search
            and (position := self._smoother.predicted(self._stamp)) is not None
        ):
            world_from_body = Pose(next(reversed(self._poses.values())).rotation, position)
            if fix := self._locator.near_pose(
                self._camera_from_body @ world_from_body.inverse(), keypoints
            ):
                return fix
        self._attempts += 1
        if self._prior is None:
            # Until there is one, the keyframes are tried in turn: most repeats begin at the start.
            return self._locator.in_keyframe((self._attempts - 1) % len(self._belief), keypoints)
        nearest, *others = self._locator.nearest(self._prior, _CANDIDATES)
        fix = self._locator.in_keyframe(nearest, keypoints)
        if fix is None and others and self.settings.guided_search:
            fix = self._locator.in_keyframe(others[self._attempts % len(others)], keypoints)
        return fix

    def _estimate(self, fix: Fix | None) -> Estimate:
        stamp, self._belief[:] = self._stamp, 0.0
        if fix is None:
            self._log.add(stamp, NO_PLACE, self._belief)
            status = Status.LOST if self._poses else Status.INITIALIZING
            return Estimate(stamp, None, None, status, {"confidence": 0.0, "inliers": 0})
        world_from_camera = fix.camera_from_world.inverse()
        self._poses[stamp] = pose = world_from_camera @ self._camera_from_body
        covariance = _SHARED_ERROR * _of_the_body(fix.covariance, world_from_camera, pose)
        position, spread = self._smoother.add(stamp, pose.translation, covariance[:3, :3])
        if self.settings.filtered:
            pose = Pose(pose.rotation, position)
            covariance[:3], covariance[:, :3] = 0.0, 0.0
            covariance[:3, :3] = spread
        if self.settings.guided_search:
            self._prior = world_from_camera.translation

        place, *_ = near = self._locator.nearest(world_from_camera.translation, GUIDING_KEYFRAMES)
        self._belief[place] = confidence = fix.inliers / (fix.inliers + self.settings.min_inliers)
        self._log.add(stamp, place, self._belief)
        diagnostics = {
            "confidence": confidence,
            "inliers": fix.inliers,
            "reprojection error (px)": fix.reprojection_error,
        }
        covariance[:3, :3] += np.diag(self._deviations[near].max(axis=0) ** 2)
        return Estimate(stamp, pose, covariance + _MAP_ERROR, diagnostics=diagnostics)


def _of_the_body(covariance: Floats, world_from_camera: Pose, world_from_body: Pose) -> Floats:
    """From a fit's covariance to an `Estimate`'s. A turn of the camera swings the body round it."""
    arm, swing = world_from_body.translation - world_from_camera.translation, np.eye(6)
    swing[:3, 3:] = np.cross(np.eye(3), arm).T
    change = swing @ np.kron(np.eye(2), world_from_camera.rotation)
    return change @ covariance @ change.T

"""`topometric`: measurements in, grouped into cycles, and poses on the taught route out."""

import math
from collections.abc import Sequence
from pathlib import Path

from trailbed.core.calibration import (
    CameraCalibration,
    GnssCalibration,
    LidarCalibration,
    SensorKinds,
    UncalibratedCamera,
)
from trailbed.core.errors import InputError
from trailbed.core.measurements import Estimate, GpsFix, LidarScan, Measurement, Status, WheelSample
from trailbed.core.settings import SettingError
from trailbed.core.time import NANOSECONDS, to_stamp
from trailbed.system.estimator import Frame
from trailbed.system.localization.sensors import counterparts, names_of, require
from trailbed.system.localization.topometric.appearance import Descriptor
from trailbed.system.localization.topometric.map_file import TopometricMap, read_map
from trailbed.system.localization.topometric.motion import Odometer, UnknownSpeed
from trailbed.system.localization.topometric.settings import TopometricSettings
from trailbed.system.localization.topometric.teacher import TopometricTeacher
from trailbed.system.localization.topometric.tracker import Tracker, Witness
from trailbed.system.localization.topometric.witnesses import CameraWitness, LidarWitness
from trailbed.system.localizer import Localizer
from trailbed.system.recognition import NO_PLACE, Recognition, RecognitionLog
from trailbed.system.views import View

LEAD = "lead of the peak (log10)"
_LIDAR_CYCLE = to_stamp(0.06)
"""The shortest cycle without cameras: five of Badino's scans, as between his images."""
_MISSED_FRAMES = 2.5
"""After which the lidars go on without the cameras."""


class Topometric(Localizer):
    """Finds its place along a taught route from whole images and ranges, by a Bayes filter."""

    frame = Frame.WORLD
    settings_type = TopometricSettings
    settings: TopometricSettings
    taught_by = TopometricTeacher

    @classmethod
    def fitted(cls, settings: TopometricSettings, sensors: SensorKinds) -> TopometricSettings:
        chosen: dict[str, object] = {}
        for key, kind in (("cameras", CameraCalibration), ("lidars", LidarCalibration)):
            names = getattr(settings, key)
            chosen[key] = names = names_of(sensors, kind) if names == "auto" else names
            require(names, sensors, kind)
        if not any(chosen.values()):
            raise SettingError("needs a camera or a lidar")
        if settings.gps == "rtk" or (
            settings.gps is not None and sensors.get(settings.gps) is not GnssCalibration
        ):
            raise SettingError(f'needs a GPS, which "{settings.gps}" is not')
        if settings.use_wheels is None:
            chosen["use_wheels"] = "wheels" in sensors
        return settings.model_copy(update=chosen)

    @classmethod
    def inputs(cls, settings: TopometricSettings) -> tuple[str, ...]:
        aids = filter(None, ("wheels" if settings.use_wheels else None, settings.gps))
        return (*settings.camera_streams, *settings.lidar_streams, *aids)

    def load_map(self, path: Path) -> None:
        whole, settings = read_map(path, self.calibration.origin), self.settings
        _require_suitable(whole, settings, path)
        cameras = _taught_names(settings.camera_streams, list(whole.cameras), "cameras", path)
        lidars = _taught_names(settings.lidar_streams, list(whole.lidars), "lidars", path)
        self._cameras = {
            name: CameraWitness(
                View(name, settings.side), whole.cameras[taught], whole.descriptor, settings
            )
            for name, taught in cameras.items()
        }
        self._lidars = {
            name: LidarWitness(whole.lidars[taught], settings) for name, taught in lidars.items()
        }
        self._motion = Odometer(settings) if settings.use_wheels else self._unknown_speed(whole)
        self._tracker = Tracker(whole, self._groups(), self._motion.speed_count, settings)
        views = [
            (View(live, settings.side), View(taught, whole.side))
            for live, taught in cameras.items()
        ]
        self._log = RecognitionLog(whole.places, views[0] if views else None)
        periods = [_MISSED_FRAMES / self.calibration.sensors[name].rate for name in cameras]
        self._longest_cycle = to_stamp(min(periods)) if periods else _LIDAR_CYCLE
        self._stamp: int | None = None
        self._status, self._has_fix = Status.INITIALIZING, False

    def update(self, measurement: Measurement) -> Estimate | None:
        if isinstance(measurement, WheelSample):
            if isinstance(self._motion, Odometer):
                self._motion.add(measurement)
            return None
        if measurement.stream == self.settings.gps:
            self._take_fix(measurement)
            return None
        if self._stamp is None:
            self._stamp = measurement.stamp - 1
        if isinstance(measurement, LidarScan):
            self._lidars[measurement.stream].add(measurement)
            is_due = measurement.stamp - self._stamp >= self._longest_cycle
            return self._cycle(measurement.stamp) if is_due else None
        return self._take_frame(measurement)

    def recognition(self) -> Recognition:
        return self._log.recognition()

    def _take_fix(self, fix: Measurement) -> None:
        """Only the first, since the next ones share its error."""
        if not isinstance(fix, GpsFix):
            raise InputError(f'"{fix.stream}" is no GPS receiver')
        origin = self.calibration.origin
        if origin is None or self._has_fix or self._status != Status.INITIALIZING:
            return
        position, variance = origin.to_world(fix.geodetic), float(fix.covariance[:2, :2].trace())
        if math.isfinite(position.sum()) and variance >= 0.0:
            self._tracker.expect_near(position, variance / 2.0)
            self._has_fix = True

    def _take_frame(self, frame: Measurement) -> Estimate | None:
        """A cycle waits for all cameras, but not for one that has let another go twice."""
        camera, said = self._cameras[frame.stream], None
        if camera.frame is not None:
            said = self._cycle(camera.frame.stamp)
        camera.frame = frame
        if said is None and all(each.frame is not None for each in self._cameras.values()):
            said = self._cycle(frame.stamp)
        return said

    def _cycle(self, stamp: int) -> Estimate:
        assert self._stamp is not None
        # A frame that arrives after a later cycle is taken to be of that moment.
        stamp = max(stamp, self._stamp + 1)
        seconds, self._stamp = (stamp - self._stamp) / NANOSECONDS, stamp
        if isinstance(self._motion, Odometer):
            travel = self._motion.travel(stamp, seconds)
        else:
            travel = self._motion.travel(seconds, self._tracker.movement)
        peak = self._tracker.cycle(stamp, travel)

        is_tracking, settings = self._status == Status.TRACKING, self.settings
        if peak.confidence >= (
            settings.lost_confidence if is_tracking else settings.found_confidence
        ):
            self._status = Status.TRACKING
        elif is_tracking:
            self._status = Status.LOST
        place = peak.place if self._status == Status.TRACKING else NO_PLACE
        self._log.add(stamp, place, self._tracker.belief)
        diagnostics = {
            "confidence": peak.confidence,
            LEAD: math.log10(peak.lead or 1.0),
        }
        return Estimate(stamp, peak.pose, peak.covariance, self._status, diagnostics)

    def _unknown_speed(self, whole: TopometricMap) -> UnknownSpeed:
        usual = [whole.speed]
        for camera in (self.calibration.sensors[name] for name in self._cameras):
            # The stamps of a folder may be made up. Then its images are as far apart as taught.
            quicker = camera.rate * whole.period
            if isinstance(camera, UncalibratedCamera) and not 0.7 < quicker < 1.5:
                usual.append(whole.speed * quicker)
        return UnknownSpeed(self.settings, usual, whole.spacing)

    def _groups(self) -> list[list[Witness]]:
        sides: dict[bool, list[Witness]] = {}
        witnesses: dict[str, Witness] = {**self._cameras, **self._lidars}
        for name, witness in witnesses.items():
            is_right = self.calibration.sensors[name].body_from_sensor.translation[1] < 0.0
            sides.setdefault(is_right and self.settings.filters == "product", []).append(witness)
        return list(sides.values())


def _require_suitable(whole: TopometricMap, settings: TopometricSettings, path: Path) -> None:
    if (
        settings.mode == "global"
        and settings.camera_streams
        and whole.descriptor == Descriptor.U_SURF
    ):
        raise InputError("holds u-surf descriptors, which need `mode: tracking`", path)
    if settings.mode == "tracking" and settings.start > (
        end := whole.places.stations[-1] + whole.spacing
    ):
        raise InputError(f'"start" is past the end of the taught route, which is at {end:.0f} m')


def _taught_names(
    live: Sequence[str], taught: Sequence[str], key: str, path: Path
) -> dict[str, str]:
    if (found := counterparts(live, taught)) is None:
        problem = f"was taught with the {key} [{', '.join(taught)}], and not [{', '.join(live)}]"
        raise InputError(f'{problem}. Name those to use under "{key}".', path)
    return dict(zip(live, found, strict=True))

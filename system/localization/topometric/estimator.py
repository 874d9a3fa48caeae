"""`topometric`: groups measurements into the Bayes filter's cycles, and decides the status."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Literal, Self

from pydantic import Field, model_validator

from trailbed.core.calibration import (
    CameraCalibration,
    GnssCalibration,
    LidarCalibration,
    SensorKinds,
)
from trailbed.core.errors import InputError
from trailbed.core.measurements import Estimate, GpsFix, LidarScan, Measurement, Status, WheelSample
from trailbed.core.settings import SettingError, StreamName
from trailbed.core.time import NANOSECONDS, to_stamp
from trailbed.system.localization.route_localizer import (
    RepeatSideSettings,
    RouteLocalizer,
    require_hysteresis,
)
from trailbed.system.localization.sensor_selection import (
    CameraSelector,
    counterparts,
    is_image_folder,
    require_kind,
    streams_of,
)
from trailbed.system.localization.topometric.bayes_filter import (
    BayesFilterSettings,
    TopometricFilter,
)
from trailbed.system.localization.topometric.map_builder import (
    TopometricMapBuilder,
    TopometricMapSettings,
)
from trailbed.system.localization.topometric.map_file import FORMAT, TopometricMap, read_map
from trailbed.system.localization.topometric.motion_models import (
    MarkovSpeedModel,
    RouteMotionSettings,
    WheelMotionModel,
)
from trailbed.system.localization.topometric.observation_models import (
    CameraObservationModel,
    LidarObservationModel,
    ObservationModel,
    ObservationSettings,
)
from trailbed.system.localization.topometric.similarity import DescriptorKind
from trailbed.system.localizer import LocalizerSettings
from trailbed.system.recognition import NO_PLACE, RecognitionLog

LEAD = "lead of the peak (log10)"
_LIDAR_CYCLE = to_stamp(0.06)  # without cameras: five of Badino's scans, as between his images
_MISSED_FRAMES = 2.5  # after which the lidars go on without the cameras


class TopometricSettings(
    LocalizerSettings,
    BayesFilterSettings,
    ObservationSettings,
    RouteMotionSettings,
    RepeatSideSettings,
    TopometricMapSettings,
):
    preset_folder = Path(__file__).parent / "presets"
    map_format = FORMAT

    use_wheels: bool | None = Field(
        None, description="Whether the wheels give its speed. By default they do if there are any."
    )
    gps: StreamName | None = Field(
        None, description="A GPS stream whose first fix is the prior along the route."
    )
    filters: Literal["joint", "product"] = Field(
        "joint", description="One filter, or the product of a left and a right one."
    )
    found_confidence: float = Field(
        0.9, ge=0.0, le=1.0, description="Probability at which it starts to track (chosen)."
    )
    lost_confidence: float = Field(
        0.5, ge=0.0, le=1.0, description="Probability below which it is lost (chosen)."
    )

    @model_validator(mode="after")
    def _check_feasible(self) -> Self:
        if self.descriptor == DescriptorKind.U_SURF and self.mode == "global":
            problem = "u-surf is too slow for a global search. Add `mode: tracking`."
            raise SettingError(problem, "descriptor")
        require_hysteresis(self.found_confidence, self.lost_confidence)
        return self


class Topometric(RouteLocalizer):
    """Localizes along a taught route by a discrete Bayes filter on image and lidar descriptors."""

    settings_type = TopometricSettings
    settings: TopometricSettings
    taught_by = TopometricMapBuilder

    @classmethod
    def fitted(cls, settings: TopometricSettings, sensors: SensorKinds) -> TopometricSettings:
        chosen: dict[str, object] = {}
        for key, kind in (("cameras", CameraCalibration), ("lidars", LidarCalibration)):
            names = getattr(settings, key)
            chosen[key] = names = streams_of(sensors, kind) if names == "auto" else names
            require_kind(names, sensors, kind)
        if not any(chosen.values()):
            raise SettingError("needs a camera or a lidar")
        if settings.gps is not None and settings.gps not in streams_of(sensors, GnssCalibration):
            raise SettingError(f'needs a GPS, which "{settings.gps}" is not')
        if settings.use_wheels is None:
            chosen["use_wheels"] = "wheels" in sensors
        return settings.model_copy(update=chosen)

    @classmethod
    def inputs(cls, settings: TopometricSettings) -> tuple[str, ...]:
        aids = filter(None, ("wheels" if settings.use_wheels else None, settings.gps))
        return (*settings.camera_streams, *settings.lidar_streams, *aids)

    def load_map(self, path: Path) -> None:
        route, settings = read_map(path, self.calibration.origin), self.settings
        _require_suitable(route, settings, path)
        cameras = _pair_streams(settings.camera_streams, list(route.cameras), "cameras", path)
        lidars = _pair_streams(settings.lidar_streams, list(route.lidars), "lidars", path)
        self._cameras, views = {}, []
        for live, taught in cameras:
            camera = CameraSelector(live, settings.side)
            self._cameras[live] = CameraObservationModel(camera, route.cameras[taught], settings)
            views.append((camera, CameraSelector(taught, route.side)))
        self._lidars = {
            live: LidarObservationModel(route.lidars[taught], settings) for live, taught in lidars
        }
        self._motion = self._motion_model(route)
        self._filter = TopometricFilter(route, self._groups(), self._motion.speed_count, settings)
        self._log = RecognitionLog(route.places, views[0] if views else None)
        periods = [_MISSED_FRAMES / self.calibration.sensors[name].rate for name in self._cameras]
        self._longest_cycle = to_stamp(min(periods)) if periods else _LIDAR_CYCLE
        self._stamp: int | None = None
        self._status, self._has_fix = Status.INITIALIZING, False

    def update(self, measurement: Measurement) -> Estimate | None:
        if isinstance(measurement, WheelSample):
            if isinstance(self._motion, WheelMotionModel):
                self._motion.add(measurement)
            return None
        if isinstance(measurement, GpsFix):
            self._add_fix(measurement)
            return None
        if self._stamp is None:
            self._stamp = measurement.stamp - 1
        if isinstance(measurement, LidarScan):
            self._lidars[measurement.stream].add(measurement)
            is_due = measurement.stamp - self._stamp >= self._longest_cycle
            return self._cycle(measurement.stamp) if is_due else None
        return self._add_frame(measurement)

    def _add_fix(self, fix: GpsFix) -> None:
        """Use only the first valid fix, since the next ones share its error."""
        origin = self.calibration.origin
        if origin is None or self._has_fix or self._status != Status.INITIALIZING:
            return
        position, variance = origin.to_world(fix.geodetic), float(fix.covariance[:2, :2].trace())
        if math.isfinite(position.sum()) and variance >= 0.0:
            self._filter.apply_gnss_prior(position, variance / 2.0)
            self._has_fix = True

    def _add_frame(self, frame: Measurement) -> Estimate | None:
        """Run a cycle once every camera has a frame, or as soon as one has a second frame."""
        camera = self._cameras[frame.stream]
        estimate = None if camera.frame is None else self._cycle(camera.frame.stamp)
        camera.frame = frame
        if estimate is None and all(each.frame is not None for each in self._cameras.values()):
            estimate = self._cycle(frame.stamp)
        return estimate

    def _cycle(self, stamp: int) -> Estimate:
        assert self._stamp is not None
        # A frame that arrives after a later cycle is stamped just after that cycle.
        stamp, settings = max(stamp, self._stamp + 1), self.settings
        seconds, self._stamp = (stamp - self._stamp) / NANOSECONDS, stamp
        motion = self._motion.motion(stamp, seconds, self._filter.apparent_motion)
        peak = self._filter.step(stamp, motion)

        was_tracking = self._status == Status.TRACKING
        threshold = settings.lost_confidence if was_tracking else settings.found_confidence
        if peak.confidence >= threshold:
            self._status = Status.TRACKING
        elif was_tracking:
            self._status = Status.LOST
        place = peak.place if self._status == Status.TRACKING else NO_PLACE
        self._log.add(stamp, place, self._filter.probabilities)
        diagnostics = {"confidence": peak.confidence, LEAD: math.log10(peak.lead or 1.0)}
        return Estimate(stamp, peak.pose, peak.covariance, self._status, diagnostics)

    def _motion_model(self, route: TopometricMap) -> WheelMotionModel | MarkovSpeedModel:
        if self.settings.use_wheels:
            return WheelMotionModel(self.settings)
        usual = [route.speed]
        for name in self._cameras:
            # A folder's stamps may be made up. Then its images are as far apart as taught.
            rate_ratio = self.calibration.sensors[name].rate * route.period
            if is_image_folder(self.calibration, name) and not 0.7 < rate_ratio < 1.5:
                usual.append(route.speed * rate_ratio)
        return MarkovSpeedModel(self.settings, usual, route.spacing)

    def _groups(self) -> list[list[ObservationModel]]:
        """Put all sensors in one group, or for `filters: product` the right ones in a second."""
        sides: dict[bool, list[ObservationModel]] = {}
        models: dict[str, ObservationModel] = {**self._cameras, **self._lidars}
        for name, model in models.items():
            is_right = self.calibration.sensors[name].body_from_sensor.translation[1] < 0.0
            sides.setdefault(is_right and self.settings.filters == "product", []).append(model)
        return list(sides.values())


def _require_suitable(route: TopometricMap, settings: TopometricSettings, path: Path) -> None:
    uses_u_surf = settings.camera_streams and route.descriptor == DescriptorKind.U_SURF
    if settings.mode == "global" and uses_u_surf:
        raise InputError("holds u-surf descriptors, which need `mode: tracking`", path)
    end = route.places.stations[-1] + route.spacing
    if settings.mode == "tracking" and settings.start > end:
        raise InputError(f'"start" is past the end of the taught route, which is at {end:.0f} m')


def _pair_streams(
    live: Sequence[str], taught: Sequence[str], key: str, path: Path
) -> list[tuple[str, str]]:
    if (found := counterparts(live, taught)) is None:
        problem = f"was taught with the {key} [{', '.join(taught)}], and not [{', '.join(live)}]"
        raise InputError(f'{problem}. Name those to use under "{key}".', path)
    return list(zip(live, found, strict=True))

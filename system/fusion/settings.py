"""Settings of `fusion`."""

from collections.abc import Collection
from typing import Annotated

from pydantic import Field

from trailbed.core.calibration import PoseCalibration, SensorKinds, StereoCalibration
from trailbed.core.settings import SettingError, Settings, StreamChoice, StreamName, Unit
from trailbed.system.estimation.noise_models import GnssCorrelationTime, GyroScaleError
from trailbed.system.estimation.oosm_buffer import MaxDelay
from trailbed.system.estimation.validation import SENSOR_TYPES, require_sensor

AUTO = "auto"


class FusionSettings(Settings):
    """The defaults were tuned in simulation, on seeds 0 to 9."""

    imu: StreamName | None = Field(AUTO, description="The IMU's stream, or null.")
    wheels: StreamName | None = Field(AUTO, description="The wheels' stream, or null.")
    gps: StreamName | None = Field(AUTO, description="The GPS's stream, or null.")
    odometry: StreamName | None = Field(
        AUTO, description="An odometry estimator, or null. With a stereo pair it is stereo-slam."
    )
    localizers: StreamChoice = Field(
        "auto", description='A list of estimators in the world frame, which may hold "rtk".'
    )
    window: Annotated[float, Unit("s")] = Field(
        1.0, ge=0.2, le=30.0, description="Lag of the fixed-lag smoother."
    )
    max_delay: MaxDelay = Field(2.0, le=20.0)
    smooth: bool = Field(True, description="Whether the final trajectory is smoothed.")
    gate: Annotated[float, Unit("deviations")] = Field(
        4.0, ge=2.0, le=1e6, description="Mahalanobis distance that rejects a measurement."
    )
    mount_error: Annotated[float, Unit("rad")] = Field(
        0.002,
        ge=1e-4,
        le=0.2,
        description="Sigma of each sensor's extrinsic rotation error, as calibrated on `utv`.",
    )
    gyro_scale_error: GyroScaleError = 0.001
    wheel_scale_error: float = Field(
        0.02, ge=1e-4, le=0.5, description="Sigma of the wheels' scale factor error on firm ground."
    )
    gps_correlation_time: GnssCorrelationTime = 60.0

    @property
    def pose_sources(self) -> tuple[str, ...]:
        return () if isinstance(self.localizers, str) else self.localizers

    @property
    def streams(self) -> tuple[str, ...]:
        named = self.imu, self.wheels, self.gps, self.odometry, *self.pose_sources
        return tuple(filter(None, named))

    @property
    def is_global(self) -> bool:
        return bool(self.gps or self.pose_sources)

    def resolved(self, sensors: SensorKinds, localizers: Collection[str] = ()) -> "FusionSettings":
        """Return the settings with a choice made wherever they say "auto"."""
        found: dict[str, object] = {key: key if key in sensors else None for key in SENSOR_TYPES}
        has_pair = issubclass(sensors.get("stereo", object), StereoCalibration)
        # In localization mode stereo-slam is a localizer, and no source may count twice.
        odometry = "stereo-odometry" if "stereo-slam" in localizers else "stereo-slam"
        found |= {"odometry": odometry if has_pair else None, "localizers": tuple(localizers)}
        return self.model_copy(update={k: v for k, v in found.items() if getattr(self, k) == AUTO})

    def require_suitable(self, sensors: SensorKinds) -> None:
        """Raise a `SettingError` unless the sources are of the right types, and sufficient."""
        for key in SENSOR_TYPES:
            if (stream := getattr(self, key)) is not None:
                require_sensor(stream, key, sensors)
        for name in filter(None, (self.odometry, *self.pose_sources)):
            if not issubclass(sensors.get(name, PoseCalibration), PoseCalibration):
                raise SettingError(f'needs poses, which the sensor "{name}" does not give')
        if len(set(self.streams)) < len(self.streams):
            raise SettingError("names a source twice")
        if self.streams in ((), (self.imu,)):
            raise SettingError("needs wheels, GPS, a stereo pair or a localizer")

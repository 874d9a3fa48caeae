"""What a scenario may set for `fusion`. The defaults were tuned on seeds 0 to 9."""

from collections.abc import Collection
from typing import Annotated

from pydantic import Field

from trailbed.core.calibration import (
    GnssCalibration,
    ImuCalibration,
    SensorCalibration,
    SensorKinds,
    StereoCalibration,
    WheelCalibration,
)
from trailbed.core.settings import SettingError, Settings, StreamChoice, StreamName, Unit

AUTO = "auto"
_KINDS = {"imu": ImuCalibration, "wheels": WheelCalibration, "gps": GnssCalibration}


class FusionSettings(Settings):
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
    max_delay: Annotated[float, Unit("s")] = Field(
        2.0,
        ge=0.0,
        le=20.0,
        description="Longest delay at which an out-of-sequence measurement is still fused.",
    )
    smooth: bool = Field(True, description="Whether the final trajectory is smoothed.")
    gate: Annotated[float, Unit("deviations")] = Field(
        4.0,
        ge=2.0,
        le=1e6,
        description="Mahalanobis distance beyond which a measurement is rejected.",
    )
    mount_error: Annotated[float, Unit("rad")] = Field(
        0.002,
        ge=1e-4,
        le=0.2,
        description="Sigma of each sensor's extrinsic rotation error, as calibrated on `utv`.",
    )
    gyro_scale_error: float = Field(
        0.001,
        ge=0.0,
        le=0.2,
        description="Sigma of the gyros' scale factor error and misalignment.",
    )
    wheel_scale_error: float = Field(
        0.02, ge=1e-4, le=0.5, description="Sigma of the wheels' scale factor error on firm ground."
    )
    gps_correlation_time: Annotated[float, Unit("s")] = Field(
        60.0,
        ge=0.01,
        le=1e5,
        description="Correlation time of the slowest part of the GPS's error.",
    )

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
        """With a choice made wherever it says "auto"."""
        usual: dict[str, object] = {name: name if name in sensors else None for name in _KINDS}
        has_pair = issubclass(sensors.get("stereo", SensorCalibration), StereoCalibration)
        usual |= {"odometry": "stereo-slam" if has_pair else None, "localizers": tuple(localizers)}
        chosen = {key: value for key, value in usual.items() if getattr(self, key) == AUTO}
        return self.model_copy(update=chosen)

    def require_suitable(self, sensors: SensorKinds) -> None:
        for key, kind in _KINDS.items():
            name = getattr(self, key)
            if name is not None and sensors.get(name) is not kind:
                present = ", ".join(sensors) or "none"
                raise SettingError(f'cannot take "{name}" as its {key}. The sensors are: {present}')
        for name in (self.odometry, *self.pose_sources):
            if name in sensors and name != "rtk":
                raise SettingError(f'needs poses, which the sensor "{name}" does not give')
        if len(set(self.streams)) < len(self.streams):
            raise SettingError("names a source twice")
        if self.streams in ((), (self.imu,)):
            raise SettingError("needs wheels, GPS, a stereo pair or a localizer")

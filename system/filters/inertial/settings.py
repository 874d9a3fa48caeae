"""What a scenario may set for `inertial-ekf`. The defaults were tuned on seeds 0 to 9."""

from typing import Annotated

from pydantic import Field, ValidationInfo, field_validator

from trailbed.core.settings import SettingError, Settings, StreamName, Unit
from trailbed.system.filters.allowances import SLIP_GATE


class InertialEkfSettings(Settings):
    imu: StreamName = Field("imu", description="The IMU's stream.")
    wheels: StreamName = Field("wheels", description="The wheels' stream.")
    gps: StreamName | None = Field("gps", description="The GPS's stream, or null for an odometry.")
    rate: Annotated[float, Unit("Hz")] = Field(50.0, ge=1e-3, le=1000.0, description="Output rate.")
    max_delay: Annotated[float, Unit("s")] = Field(
        2.0,
        ge=0.0,
        le=60.0,
        description="Longest delay at which an out-of-sequence measurement is still fused.",
    )
    smooth: bool = Field(True, description="Whether the final trajectory is smoothed.")
    mount_error: Annotated[float, Unit("rad")] = Field(
        0.003, ge=1e-4, le=0.2, description="Sigma of the IMU extrinsics' rotation error."
    )
    gyro_scale_error: float = Field(
        0.003,
        ge=0.0,
        le=0.2,
        description="Sigma of the gyros' scale factor error and misalignment.",
    )
    wheel_scale_error: float = Field(
        0.02, ge=0.0, le=0.5, description="Sigma of the wheels' scale factor error on firm ground."
    )
    slip_gate: float | None = Field(
        SLIP_GATE,
        gt=0.0,
        description="Sigmas of disagreement with the IMU beyond which the wheels are slipping. "
        "Null: never.",
    )
    gps_gate: float | None = Field(
        4.0,
        gt=0.0,
        description="Mahalanobis distance beyond which a fix is rejected. Null: never.",
    )
    gps_correlation_time: Annotated[float, Unit("s")] = Field(
        60.0,
        ge=0.01,
        le=1e5,
        description="Correlation time of the slowest part of the GPS's error.",
    )

    @field_validator("imu", "wheels", "gps")
    @classmethod
    def _is_of_its_kind(cls, stream: str | None, info: ValidationInfo) -> str | None:
        if stream != info.field_name and stream in ("imu", "wheels", "gps", "rtk", "stereo"):
            raise SettingError(f'"{stream}" is another kind of sensor')
        return stream

"""What a scenario may set for `inertial-ekf`. The defaults were tuned on seeds 0 to 9."""

from pydantic import Field, ValidationInfo, field_validator

from trailbed.core.settings import SettingError, Settings, StreamName
from trailbed.system.filters.allowances import SLIP_GATE


class InertialEkfSettings(Settings):
    imu: StreamName = Field("imu", description="a stream")
    wheels: StreamName = Field("wheels", description="a stream")
    gps: StreamName | None = Field("gps", description="or null, for an odometry")
    rate: float = Field(50.0, ge=1e-3, le=1000.0, description="Hz, of the poses given out")
    max_delay: float = Field(
        2.0, ge=0.0, le=60.0, description="s, by which a measurement may be late and still count"
    )
    smooth: bool = Field(True, description="whether the final trajectory is smoothed")
    mount_error: float = Field(
        0.003, ge=1e-4, le=0.2, description="rad, deviation of the IMU's mount from its calibration"
    )
    gyro_scale_error: float = Field(
        0.003, ge=0.0, le=0.2, description="deviation of the gyros' scale and misalignment"
    )
    wheel_scale_error: float = Field(
        0.02, ge=0.0, le=0.5, description="deviation of the wheels' scale on firm ground"
    )
    slip_gate: float | None = Field(
        SLIP_GATE,
        gt=0.0,
        description="deviations from the IMU, beyond which the wheels are slipping. Null: never.",
    )
    gps_gate: float | None = Field(
        4.0,
        gt=0.0,
        description="the Mahalanobis distance beyond which a fix is rejected. Null: never.",
    )
    gps_correlation_time: float = Field(
        60.0, ge=0.01, le=1e5, description="s, of the slowest part of the GPS's error"
    )

    @field_validator("imu", "wheels", "gps")
    @classmethod
    def _is_of_its_kind(cls, stream: str | None, info: ValidationInfo) -> str | None:
        if stream != info.field_name and stream in ("imu", "wheels", "gps", "rtk", "stereo"):
            raise SettingError(f'"{stream}" is another kind of sensor')
        return stream

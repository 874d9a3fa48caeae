"""Settings of `inertial-ekf`."""

from typing import Annotated

from pydantic import Field

from trailbed.core.settings import Settings, StreamName, Unit
from trailbed.system.estimation.noise_models import GnssCorrelationTime, GyroScaleError
from trailbed.system.estimation.oosm_buffer import MaxDelay
from trailbed.system.estimation.slip_detection import SLIP_GATE


class InertialEkfSettings(Settings):
    """The defaults were tuned in simulation, on seeds 0 to 9."""

    imu: StreamName = Field("imu", description="The IMU's stream.")
    wheels: StreamName = Field("wheels", description="The wheels' stream.")
    gps: StreamName | None = Field("gps", description="The GPS's stream, or null for an odometry.")
    rate: Annotated[float, Unit("Hz")] = Field(50.0, ge=1e-3, le=1000.0, description="Output rate.")
    max_delay: MaxDelay = Field(2.0, le=60.0)
    smooth: bool = Field(True, description="Whether the final trajectory is smoothed.")
    mount_error: Annotated[float, Unit("rad")] = Field(
        0.003, ge=1e-4, le=0.2, description="Sigma of the IMU extrinsics' rotation error."
    )
    gyro_scale_error: GyroScaleError = 0.003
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
        4.0, gt=0.0, description="Mahalanobis distance beyond which a fix is rejected. Null: never."
    )
    gps_correlation_time: GnssCorrelationTime = 60.0

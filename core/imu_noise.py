"""The keys for an IMU's noise, which simulated rigs and the rig files of real logs share."""

from pydantic import Field

from trailbed.core.calibration import ImuCalibration
from trailbed.core.settings import Settings


class ImuNoise(Settings):
    gyro_noise: float = Field(
        ImuCalibration.gyro_noise, ge=0.0, le=1.0, description="rad/s/sqrt(Hz)"
    )
    gyro_bias: float = Field(
        ImuCalibration.gyro_bias, ge=0.0, le=1.0, description="rad/s, at power-on"
    )
    gyro_bias_walk: float = Field(
        ImuCalibration.gyro_bias_walk, ge=0.0, le=1.0, description="rad/s^2/sqrt(Hz)"
    )
    accelerometer_noise: float = Field(
        ImuCalibration.accelerometer_noise, ge=0.0, le=10.0, description="m/s^2/sqrt(Hz)"
    )
    accelerometer_bias: float = Field(
        ImuCalibration.accelerometer_bias, ge=0.0, le=10.0, description="m/s^2, at power-on"
    )
    accelerometer_bias_walk: float = Field(
        ImuCalibration.accelerometer_bias_walk, ge=0.0, le=10.0, description="m/s^3/sqrt(Hz)"
    )

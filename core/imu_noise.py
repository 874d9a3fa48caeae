"""The keys for an IMU's noise, which simulated rigs and the rig files of real logs share."""

from typing import Annotated

from pydantic import Field

from trailbed.core.calibration import ImuCalibration
from trailbed.core.settings import Settings, Unit


class ImuNoise(Settings):
    gyro_noise: Annotated[float, Unit("rad/s/sqrt(Hz)")] = Field(
        ImuCalibration.gyro_noise, ge=0.0, le=1.0, description="Gyro noise density."
    )
    gyro_bias: Annotated[float, Unit("rad/s")] = Field(
        ImuCalibration.gyro_bias, ge=0.0, le=1.0, description="Sigma of the gyro's turn-on bias."
    )
    gyro_bias_walk: Annotated[float, Unit("rad/s^2/sqrt(Hz)")] = Field(
        ImuCalibration.gyro_bias_walk, ge=0.0, le=1.0, description="Gyro bias random walk."
    )
    accelerometer_noise: Annotated[float, Unit("m/s^2/sqrt(Hz)")] = Field(
        ImuCalibration.accelerometer_noise,
        ge=0.0,
        le=10.0,
        description="Accelerometer noise density.",
    )
    accelerometer_bias: Annotated[float, Unit("m/s^2")] = Field(
        ImuCalibration.accelerometer_bias,
        ge=0.0,
        le=10.0,
        description="Sigma of the accelerometer's turn-on bias.",
    )
    accelerometer_bias_walk: Annotated[float, Unit("m/s^3/sqrt(Hz)")] = Field(
        ImuCalibration.accelerometer_bias_walk,
        ge=0.0,
        le=10.0,
        description="Accelerometer bias random walk.",
    )

"""IMU errors: the settings for noise densities and bias sigmas, and biases over time."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field

from trailbed.core.arrays import Floats, Mask, Stamps
from trailbed.core.calibration import ImuCalibration
from trailbed.core.settings import Settings, Unit

_GyroSigma = Annotated[float, Field(ge=0.0, le=1.0)]
_AccelerometerSigma = Annotated[float, Field(ge=0.0, le=10.0)]


class ImuNoise(Settings):
    """The noise settings that simulated rigs and the rig files of real logs share."""

    gyro_noise: Annotated[_GyroSigma, Unit("rad/s/sqrt(Hz)")] = Field(
        ImuCalibration.gyro_noise, description="Gyro noise density."
    )
    gyro_bias: Annotated[_GyroSigma, Unit("rad/s")] = Field(
        ImuCalibration.gyro_bias, description="Sigma of the gyro's turn-on bias."
    )
    gyro_bias_walk: Annotated[_GyroSigma, Unit("rad/s^2/sqrt(Hz)")] = Field(
        ImuCalibration.gyro_bias_walk, description="Gyro bias random walk."
    )
    accelerometer_noise: Annotated[_AccelerometerSigma, Unit("m/s^2/sqrt(Hz)")] = Field(
        ImuCalibration.accelerometer_noise, description="Accelerometer noise density."
    )
    accelerometer_bias: Annotated[_AccelerometerSigma, Unit("m/s^2")] = Field(
        ImuCalibration.accelerometer_bias, description="Sigma of the accelerometer's turn-on bias."
    )
    accelerometer_bias_walk: Annotated[_AccelerometerSigma, Unit("m/s^3/sqrt(Hz)")] = Field(
        ImuCalibration.accelerometer_bias_walk, description="Accelerometer bias random walk."
    )


@dataclass(frozen=True, eq=False)
class ImuBiases:
    """An IMU's biases along its own axes, at N strictly increasing stamps."""

    stamps: Stamps
    values: Floats  # (N, 6): the gyro bias in rad/s, then the accelerometer bias in m/s^2

    @property
    def gyro(self) -> Floats:
        return self.values[:, :3]

    @property
    def accelerometer(self) -> Floats:
        return self.values[:, 3:]

    def select(self, which: Mask | slice) -> "ImuBiases":
        return ImuBiases(self.stamps[which], self.values[which])

    def at(self, stamps: Stamps) -> "ImuBiases":
        """Interpolate linearly at increasing `stamps`. The biases are held past the ends."""
        # Counted from the first, since a float cannot hold nanoseconds since 1970.
        wanted, known = stamps - self.stamps[0], self.stamps - self.stamps[0]
        columns = [np.interp(wanted, known, column) for column in self.values.T]
        return ImuBiases(stamps, np.column_stack(columns))

    def also_at(self, stamps: Stamps) -> "ImuBiases":
        """Interpolate further samples, at those of `stamps` that lie between the ends."""
        return self.at(np.union1d(self.stamps, stamps.clip(self.stamps[0], self.stamps[-1])))

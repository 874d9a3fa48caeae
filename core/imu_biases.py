"""An IMU's biases over time."""

from dataclasses import dataclass

import numpy as np

from trailbed.core.arrays import Floats, Mask, Stamps


@dataclass(frozen=True, eq=False)
class ImuBiases:
    """What an IMU adds to its readings, along its own axes, at N strictly increasing stamps."""

    stamps: Stamps
    values: Floats
    """(N, 6): the gyro bias in rad/s, then the accelerometer bias in m/s^2"""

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

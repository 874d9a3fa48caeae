"""An estimator to start from: dead reckoning on the wheels and the gyros.

trailbed run demo --estimators my_filter.py:MyFilter,ekf-local
"""

import numpy as np
from pydantic import Field
from scipy.spatial.transform import Rotation

from trailbed.core.calibration import Calibration
from trailbed.core.measurements import Estimate, ImuSample, Measurement, WheelSample
from trailbed.core.pose import Pose
from trailbed.core.settings import Settings
from trailbed.system.estimator import Estimator, Frame


class MyFilterSettings(Settings):
    """A scenario sets these beside the estimator's name, and a sweep can vary them."""

    speed_scale: float = Field(1.0, gt=0.0, description="True speed over the wheels' speed.")


class MyFilter(Estimator):
    # The streams that `update` is fed. There are also "gps", "rtk" and "stereo".
    needs = ("imu", "wheels")
    # Its poses are relative to its start. With Frame.WORLD, they are east-north-up.
    frame = Frame.ODOMETRY
    settings_type = MyFilterSettings

    def __init__(self, calibration: Calibration, settings: MyFilterSettings) -> None:
        super().__init__(calibration, settings)
        self.body_from_imu = calibration.sensors["imu"].body_from_sensor.rotation
        self.rotation, self.position = np.eye(3), np.zeros(3)
        self.speed = 0.0
        self.stamp: int | None = None

    def update(self, measurement: Measurement) -> Estimate | None:
        """Measurements come in order of arrival. Stamps are nanoseconds, and all else is SI."""
        if isinstance(measurement, WheelSample):
            self.speed = self.settings.speed_scale * measurement.speed
        if not isinstance(measurement, ImuSample):
            return None
        if self.stamp is None:
            self.stamp = measurement.stamp
        elif measurement.stamp > self.stamp:
            interval, self.stamp = (measurement.stamp - self.stamp) * 1e-9, measurement.stamp
            increment = self.body_from_imu @ measurement.angular_velocity * interval
            self.rotation = self.rotation @ Rotation.from_rotvec(increment).as_matrix()
            # The body's x axis points forward.
            self.position = self.position + self.rotation[:, 0] * self.speed * interval
        # Add a 6x6 covariance, and the run also scores its consistency (NEES).
        return Estimate(self.stamp, Pose(self.rotation, self.position))

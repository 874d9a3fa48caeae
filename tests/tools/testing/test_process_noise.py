"""`process_noise` passes correct filters whose covariance does depend on the step."""

import numpy as np
import pytest

from trailbed.core.measurements import Estimate
from trailbed.core.pose import Pose
from trailbed.system.estimator import Estimator
from trailbed.tools.testing import FilterContract


def contract(growth):
    """Return the tests of a filter whose heading variance grows by `growth(imu, dt)` a step."""

    class Integrator(Estimator):
        needs = ("imu",)
        stamp, variance = None, 0.0

        def update(self, sample):
            if self.stamp is not None:
                dt = (sample.stamp - self.stamp) * 1e-9
                self.variance += growth(self.calibration.sensors["imu"], dt)
            self.stamp = sample.stamp
            return Estimate(sample.stamp, Pose.identity(), np.diag([0] * 5 + [self.variance]))

    return type("Tests", (FilterContract,), {"estimator": Integrator})()


@pytest.mark.parametrize(
    "growth",
    [
        lambda imu, dt: imu.gyro_noise**2 * imu.rate * dt**2,
        lambda imu, dt: imu.gyro_noise**2 * dt + dt**3 / 12,
    ],
    ids=["a variance per sample from the rate", "unknown motion between samples"],
)
def test_a_right_dependence_on_the_step_passes(growth):
    contract(growth).test_law("process_noise")


def test_a_squared_density_times_dt_squared_fails():
    with pytest.raises(pytest.fail.Exception, match="variance of heading"):
        contract(lambda imu, dt: (imu.gyro_noise * dt) ** 2).test_law("process_noise")

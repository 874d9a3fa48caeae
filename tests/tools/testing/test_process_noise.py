"""`process_noise` passes correct filters whose covariance does depend on the step."""

import numpy as np
import pytest

from trailbed.core.measurements import Estimate, ImuSample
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


class PredictsOnWheels(Estimator):
    """It integrates the latest gyro reading at each wheel sample, with a noise times dt squared."""

    needs = ("imu", "wheels")
    stamp, gyro, yaw, variance = None, 0.0, 0.0, 0.0

    def yaw_rate(self, sample):
        return self.gyro

    def update(self, sample):
        if isinstance(sample, ImuSample):
            self.gyro = sample.angular_velocity[2]
            return None
        dt = 0.0 if self.stamp is None else (sample.stamp - self.stamp) * 1e-9
        self.stamp, self.yaw = sample.stamp, self.yaw + self.yaw_rate(sample) * dt
        self.variance += (0.01 * dt) ** 2
        pose = Pose.from_rpy((0, 0, 0), (0, 0, self.yaw))
        return Estimate(sample.stamp, pose, self.variance * np.eye(6))


class SteersByWheels(PredictsOnWheels):
    def yaw_rate(self, sample):
        return sample.yaw_rate


def test_dt_squared_is_wrong_for_a_gyro_that_is_integrated_at_wheel_samples():
    with pytest.raises(pytest.fail.Exception, match="variance of rotation about x"):
        type("Tests", (FilterContract,), {"estimator": PredictsOnWheels})().test_law(
            "process_noise"
        )


@pytest.mark.exhaustive
def test_dt_squared_is_right_for_the_wheels_noise_per_sample():
    type("Tests", (FilterContract,), {"estimator": SteersByWheels})().test_law("process_noise")

"""The kit passes correct filters of other kinds, and still catches their bugs."""

# Each class attribute is a ClassVar in the base class.
# ruff: noqa: RUF012

from dataclasses import replace

import numpy as np
import pytest

from tests.tools.testing.non_kalman_filters import DeadReckoning, GpsOnly, ParticleFilter
from trailbed.core.lie import rotation_from_rpy
from trailbed.core.pose import Pose
from trailbed.tools.testing import FilterContract, Tolerances, motions, rigs
from trailbed.tools.testing.laws import LAWS


class WithoutCovariance(FilterContract):
    estimator = DeadReckoning
    motions = motions(slopes=False)
    waived = {"late_data": "it keeps no history"}


class WithoutAttitude(FilterContract):
    estimator = GpsOnly
    rigs = rigs(mounts=False)
    tolerances = Tolerances(angle=None)


class WithParticles(FilterContract):
    estimator = ParticleFilter
    motions = motions(slopes=False)
    rigs = rigs(mounts=False, rates=(10, 20))
    tolerances = Tolerances(position=0.5, angle=0.2, scatter=3, covariance=0.5)
    waived = {"late_data": "it keeps no history"}


COVARIANCE_LAWS = {
    "valid_covariance",
    "updates_inform",
    "sample_rate",
    "process_noise",
    "honest_covariance",
}
BIAS_LAWS = {"imu_bias", "bias_stability"}
GPS_LAWS = {"world_frame", "place_on_earth", "odd_variances"}
ALWAYS_SKIPPED = {"imu_mounting", "gated_outlier"}
SKIPPED = {
    WithoutCovariance: COVARIANCE_LAWS | GPS_LAWS | BIAS_LAWS | {"heading_wrap", "late_data"},
    WithoutAttitude: BIAS_LAWS,
    WithParticles: {"late_data"},
}


@pytest.mark.parametrize("examples", [3, pytest.param(30, marks=pytest.mark.exhaustive)])
@pytest.mark.parametrize("contract", SKIPPED)
def test_a_correct_filter_satisfies_every_law_that_applies(contract, examples):
    tests, skipped = type("Tests", (contract,), {"examples": examples})(), set()
    for law in LAWS:
        try:
            tests.test_law(law)
        except pytest.skip.Exception:
            skipped.add(law)
    assert skipped == SKIPPED[contract] | ALWAYS_SKIPPED


class EastForNorth(GpsOnly):
    def update(self, fix):
        estimate = super().update(fix)
        return estimate and replace(
            estimate, pose=Pose.from_rpy(estimate.pose.translation[[1, 0, 2]])
        )


class MeanOfAngles(ParticleFilter):
    def estimate(self):
        estimate, yaws = super().estimate(), np.angle(np.exp(1j * self.particles[:, 2]))
        pose = estimate.pose and Pose(
            rotation_from_rpy(0.0, 0.0, yaws.mean()), estimate.pose.translation
        )
        return replace(estimate, pose=pose)


class NewSeedEachTime(ParticleFilter):
    seeds = np.random.SeedSequence(0)

    def __init__(self, calibration, settings):
        super().__init__(calibration, settings)
        self.random = np.random.default_rng(self.seeds.spawn(1)[0])


@pytest.mark.parametrize(
    ("contract", "broken", "law"),
    [
        (WithoutAttitude, EastForNorth, "world_frame"),
        (WithParticles, MeanOfAngles, "heading_wrap"),
        (WithParticles, NewSeedEachTime, "repeatable"),
    ],
)
def test_wider_tolerances_still_catch_a_bug(contract, broken, law):
    with pytest.raises(pytest.fail.Exception, match="breaks a law"):
        type("Tests", (contract,), {"estimator": broken})().test_law(law)

"""`fusion` keeps the laws of the public test kit."""

# Each class attribute is a ClassVar in the base class.
# ruff: noqa: RUF012

import pytest

from trailbed.system.registry import ESTIMATORS
from trailbed.tools.testing import Case, FilterContract, Motion, Outlier, Rig, Segment, Sensor
from trailbed.tools.testing.laws import LAWS

# These drive for a minute.
SLOW = {"process_noise", "imu_bias", "bias_stability"}


class TestFusion(FilterContract):
    estimator = ESTIMATORS["fusion"]
    gated = ("gps",)
    examples = 2

    @pytest.mark.parametrize(
        "law", [pytest.param(law, marks=[pytest.mark.exhaustive] * (law in SLOW)) for law in LAWS]
    )
    def test_law(self, law):
        super().test_law(law)


def test_a_fix_that_never_comes_holds_up_no_node():
    motion = Motion((Segment(duration=2, speed=3), Segment(duration=2)))
    outlier = Outlier(stream="gps", at=2.5, size=100)
    TestFusion.check("gated_outlier", Case(motion, Rig(gps=Sensor(rate=5)), faults=(outlier,)))


@pytest.mark.exhaustive
class TestFusionAtLength(TestFusion):
    examples = 15


@pytest.mark.exhaustive
class TestFusionWithoutGps(FilterContract):
    estimator = ESTIMATORS["fusion"]
    settings = {"gps": None}
    examples = 10

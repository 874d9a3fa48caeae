"""`fusion` keeps the laws of the public test kit."""

# Each class attribute is a ClassVar in the base class.
# ruff: noqa: RUF012

import pytest

from trailbed.system.registry import ESTIMATORS
from trailbed.tools.testing import FilterContract


class TestFusion(FilterContract):
    estimator = ESTIMATORS["fusion"]
    gated = ("gps",)
    examples = 2


@pytest.mark.regression
class TestFusionAtLength(TestFusion):
    examples = 15


@pytest.mark.regression
class TestFusionWithoutGps(FilterContract):
    estimator = ESTIMATORS["fusion"]
    settings = {"gps": None}
    examples = 10

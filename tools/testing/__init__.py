"""Property tests for any filter behind the estimator interface: see docs/testing-filters.md."""

try:
    import hypothesis  # noqa: F401
    import pytest  # noqa: F401
except ModuleNotFoundError as missing:
    raise ModuleNotFoundError(
        f"trailbed.tools.testing needs {missing.name}. "
        "Install it with: pip install 'trailbed[testing]'",
        name=missing.name,
    ) from None

from trailbed.tools.testing.case import Case
from trailbed.tools.testing.contract import FilterContract
from trailbed.tools.testing.filter_under_test import Tolerances
from trailbed.tools.testing.jacobians import check_jacobian
from trailbed.tools.testing.motion import Motion, Segment
from trailbed.tools.testing.sensors import ImuNoise, Rig, Sensor
from trailbed.tools.testing.strategies import cases, faults, motions, rigs
from trailbed.tools.testing.stream_faults import (
    Bias,
    Dropout,
    Duplicate,
    Late,
    OddVariance,
    Outlier,
)

__all__ = [
    "Bias",
    "Case",
    "Dropout",
    "Duplicate",
    "FilterContract",
    "ImuNoise",
    "Late",
    "Motion",
    "OddVariance",
    "Outlier",
    "Rig",
    "Segment",
    "Sensor",
    "Tolerances",
    "cases",
    "check_jacobian",
    "faults",
    "motions",
    "rigs",
]

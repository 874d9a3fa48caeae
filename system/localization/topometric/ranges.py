"""What is kept of a lidar's ranges: sums, which add up over scans."""

import numpy as np

from trailbed.core.arrays import Floats
from trailbed.core.jit.kernel import kernel
from trailbed.core.measurements import LidarScan

SECTORS = 36
SUMS = 4 + SECTORS
_SCANS, _RETURNS, _TOTAL, _SQUARES, _NEARNESS = range(5)
_SOFTENING = 2.0
"""m, added to a range before it is inverted, so that a twig at the lens does not drown the rest."""


def sums_of(scan: LidarScan) -> Floats:
    return _sums(np.array(scan.ranges, np.float32))


def mean_and_deviation(sums: Floats) -> Floats:
    """Badino's two statistics, in the last axis. NaN without a return."""
    with np.errstate(invalid="ignore", divide="ignore"):
        mean, squares = (sums[..., each] / sums[..., _RETURNS] for each in (_TOTAL, _SQUARES))
    return np.stack([mean, np.sqrt(np.maximum(squares - mean**2, 0.0))], axis=-1)


def profile(sums: Floats) -> Floats:
    """The mean nearness in each sector of the sweep. Ground and trunks outlast the leaves."""
    return (sums[_NEARNESS:] / max(sums[_SCANS], 1.0)).astype(np.float32)


@kernel
def _sums(ranges: Floats) -> Floats:
    sums, (beams, steps) = np.zeros(SUMS), ranges.shape
    sums[_SCANS], share = 1.0, SECTORS / max(ranges.size, 1)
    for beam in range(beams):
        for step in range(steps):
            value = ranges[beam, step]
            if 0.0 < value < np.inf:
                sums[_RETURNS] += 1.0
                sums[_TOTAL] += value
                sums[_SQUARES] += value * value
                sums[_NEARNESS + step * SECTORS // steps] += share / (value + _SOFTENING)
    return sums

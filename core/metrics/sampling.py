"""What a series of stamps says about time: its period, its gaps, and each sample's weight."""

import numpy as np

from trailbed.core.arrays import Floats, Mask, Stamps
from trailbed.core.time import NANOSECONDS, to_stamp

LONGEST_PERIOD = to_stamp(1.0)
SHORTEST_GAP = to_stamp(0.1)
_GAP_PERIODS = 1.5
_SAME_INSTANT = to_stamp(0.001)
"""Files round their stamps."""
_EVEN_WITHIN = 0.02


def usual_period(stamps: Stamps, longest: int = LONGEST_PERIOD) -> int:
    return min(int(np.median(np.diff(stamps))), longest) if len(stamps) > 1 else 0


def gaps_after(
    stamps: Stamps, longest_period: int = LONGEST_PERIOD, shortest_gap: int = SHORTEST_GAP
) -> Mask:
    """For each stamp but the last, whether the next is too late to count as following it."""
    return np.diff(stamps) > max(_GAP_PERIODS * usual_period(stamps, longest_period), shortest_gap)


def is_covered(instants: Stamps, stamps: Stamps, gaps: Mask) -> Mask:
    """Whether a series can be read at each instant: on a stamp, or between two without a gap."""
    if not len(stamps):
        return np.zeros(len(instants), bool)
    after = np.searchsorted(stamps, instants)
    is_between = np.concatenate([[False], ~gaps, [False]])[after]
    neighbours = stamps[np.clip([after - 1, after], 0, len(stamps) - 1)]
    return is_between | (np.abs(neighbours - instants) <= _SAME_INSTANT).any(axis=0)


def time_weights(stamps: Stamps) -> Floats:
    """The seconds that each sample stands for: half of the step to either neighbour.

    The ends, and a step that is a gap at any rate, count as one period. So evenly spaced samples
    weigh the same.
    """
    period, steps = usual_period(stamps), np.diff(stamps)
    steps = np.where(steps > _GAP_PERIODS * LONGEST_PERIOD, period, steps)
    padded = np.concatenate([[period], steps, [period]]) / NANOSECONDS
    return (padded[:-1] + padded[1:]) / 2.0 if len(stamps) > 1 else np.ones(len(stamps))


def is_evenly_spaced(stamps: Stamps) -> bool:
    """Whether the count of samples keeps within 2 % of the time passed, in spite of jitter."""
    if len(stamps) < 2:
        return False
    elapsed = (stamps - stamps[0]) / (stamps[-1] - stamps[0])
    return bool(np.abs(elapsed - np.linspace(0.0, 1.0, len(stamps))).max() <= _EVEN_WITHIN)


def weighted_rms(values: Floats, weights: Floats) -> float:
    return float(np.sqrt(np.average(values**2, weights=weights)))


def weighted_quantile(values: Floats, weights: Floats, share: float) -> float:
    """Interpolate as Hazen does, so that equal weights give the ordinary median."""
    order = np.argsort(values)
    reached = np.cumsum(weights[order])
    return float(np.interp(share * reached[-1], reached - weights[order] / 2.0, values[order]))

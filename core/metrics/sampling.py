"""The period, gaps and time weights of a series of stamps, and time-weighted statistics."""

import numpy as np

from trailbed.core.arrays import Floats, Mask, Stamps
from trailbed.core.time import NANOSECONDS, to_stamp

LONGEST_PERIOD = to_stamp(1.0)
SHORTEST_GAP = to_stamp(0.1)
_GAP_PERIODS = 1.5  # A longer step is a gap.
_SAME_INSTANT = to_stamp(0.001)  # Files round their stamps.
_EVEN_WITHIN = 0.02  # Fraction of the duration by which evenly spaced stamps may be off


def usual_period(stamps: Stamps, longest: int = LONGEST_PERIOD) -> int:
    return min(int(np.median(np.diff(stamps))), longest) if len(stamps) > 1 else 0


def long_steps(
    stamps: Stamps, longest_period: int = LONGEST_PERIOD, shortest_gap: int = SHORTEST_GAP
) -> Mask:
    """Flag each step between stamps that is well above the usual period."""
    return np.diff(stamps) > max(_GAP_PERIODS * usual_period(stamps, longest_period), shortest_gap)


def gaps_after(
    stamps: Stamps, longest_period: int = LONGEST_PERIOD, shortest_gap: int = SHORTEST_GAP
) -> Mask:
    """Flag the long steps, except where the series goes on steadily at a lower rate."""
    steps = np.diff(stamps)
    padded = np.pad(steps, 2)
    nearby = np.max([padded[at : at + len(steps)] for at in (0, 1, 3, 4)], axis=0)
    is_steady = steps <= _GAP_PERIODS * np.minimum(nearby, LONGEST_PERIOD)
    return long_steps(stamps, longest_period, shortest_gap) & ~is_steady


def is_covered(instants: Stamps, stamps: Stamps, gaps: Mask) -> Mask:
    """Flag each instant that lies on a stamp, or between two stamps without a gap."""
    if not len(stamps):
        return np.zeros(len(instants), bool)
    after = np.searchsorted(stamps, instants)
    is_between = np.concatenate([[False], ~gaps, [False]])[after]
    neighbours = stamps[np.clip([after - 1, after], 0, len(stamps) - 1)]
    return is_between | (np.abs(neighbours - instants) <= _SAME_INSTANT).any(axis=0)


def time_weights(stamps: Stamps) -> Floats:
    """Return each sample's weight in seconds: half of the step to either neighbour.

    The ends and a long gap count as one period, so evenly spaced samples weigh the same.
    """
    if len(stamps) < 2:
        return np.ones(len(stamps))
    steps = np.diff(stamps)
    period = np.median(steps)
    is_gap = np.pad(steps > _GAP_PERIODS * max(period, LONGEST_PERIOD), 1)
    padded = np.where(is_gap, period, np.pad(steps, 1, constant_values=period))
    weights = (padded[:-1] + padded[1:]) / 2.0
    is_isolated = is_gap[:-1] & is_gap[1:]
    return np.where(is_isolated, max(period, LONGEST_PERIOD), weights) / NANOSECONDS


def is_evenly_spaced(stamps: Stamps) -> bool:
    """Tell whether the rate is constant, apart from jitter and a few single dropped samples."""
    if len(stamps) < 2:
        return False
    elapsed = (stamps - stamps[0]) / (stamps[-1] - stamps[0])
    is_long = long_steps(stamps, shortest_gap=0)
    slows_down = (is_long[:-2] & is_long[1:-1] & is_long[2:]).any()
    lag = np.abs(elapsed - np.linspace(0.0, 1.0, len(stamps))).max()
    return bool(lag <= _EVEN_WITHIN and not slows_down)


def weighted_rms(values: Floats, weights: Floats) -> float:
    return float(np.sqrt(np.average(values**2, weights=weights)))


def weighted_quantile(values: Floats, weights: Floats, quantile: float) -> float:
    """Interpolate a quantile by Hazen's rule, so that equal weights give the ordinary median."""
    order = np.argsort(values)
    reached = np.cumsum(weights[order])
    return float(np.interp(quantile * reached[-1], reached - weights[order] / 2.0, values[order]))

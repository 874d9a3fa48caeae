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


def long_steps(
    stamps: Stamps, longest_period: int = LONGEST_PERIOD, shortest_gap: int = SHORTEST_GAP
) -> Mask:
    """For each stamp but the last, whether the next comes well after the usual period."""
    return np.diff(stamps) > max(_GAP_PERIODS * usual_period(stamps, longest_period), shortest_gap)


def gaps_after(
    stamps: Stamps, longest_period: int = LONGEST_PERIOD, shortest_gap: int = SHORTEST_GAP
) -> Mask:
    """The long steps, but for those where the series goes on steadily at a lower rate."""
    steps = np.diff(stamps)
    padded = np.pad(steps, 2)
    nearby = np.max([padded[at : at + len(steps)] for at in (0, 1, 3, 4)], axis=0)
    is_steady = steps <= _GAP_PERIODS * np.minimum(nearby, LONGEST_PERIOD)
    return long_steps(stamps, longest_period, shortest_gap) & ~is_steady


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

    The ends and a long gap count as one period, so evenly spaced samples weigh the same.
    """
    if len(stamps) < 2:
        return np.ones(len(stamps))
    steps = np.diff(stamps)
    period = np.median(steps)
    is_gap = np.pad(steps > _GAP_PERIODS * max(period, LONGEST_PERIOD), 1)
    padded = np.where(is_gap, period, np.pad(steps, 1, constant_values=period))
    weights = (padded[:-1] + padded[1:]) / 2.0
    is_lone = is_gap[:-1] & is_gap[1:]
    return np.where(is_lone, max(period, LONGEST_PERIOD), weights) / NANOSECONDS


def is_evenly_spaced(stamps: Stamps) -> bool:
    """Whether the rate never changes, but for jitter and a few lone dropped samples."""
    if len(stamps) < 2:
        return False
    elapsed = (stamps - stamps[0]) / (stamps[-1] - stamps[0])
    is_long = long_steps(stamps, shortest_gap=0)
    slows_down = (is_long[:-2] & is_long[1:-1] & is_long[2:]).any()
    lag = np.abs(elapsed - np.linspace(0.0, 1.0, len(stamps))).max()
    return bool(lag <= _EVEN_WITHIN and not slows_down)


def weighted_rms(values: Floats, weights: Floats) -> float:
    return float(np.sqrt(np.average(values**2, weights=weights)))


def weighted_quantile(values: Floats, weights: Floats, share: float) -> float:
    """Interpolate as Hazen does, so that equal weights give the ordinary median."""
    order = np.argsort(values)
    reached = np.cumsum(weights[order])
    return float(np.interp(share * reached[-1], reached - weights[order] / 2.0, values[order]))

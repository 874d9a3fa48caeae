"""Relocalization after a kidnapping: the time and distance until the pose is correct again."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from trailbed.core.arrays import Floats, Stamps
from trailbed.core.metrics.accuracy import position_errors
from trailbed.core.metrics.alignment import Pairs
from trailbed.core.metrics.sampling import gaps_after, time_weights
from trailbed.core.metrics.scores import UndefinedError
from trailbed.core.recording import EventInterval
from trailbed.core.time import NANOSECONDS, to_stamp
from trailbed.core.trajectory import Trajectory

NO_KIDNAPPING = "nothing was kidnapped"
NEVER_RECOVERED = "it never recovered"

_STATIONARY = 0.1  # Radii of displacement, below which the vehicle counts as stationary
_HORIZON = 20.0  # Radii of travel, over which a recovery must last
_FAR = 2.0  # Radii of error. Above one, so that noise about the radius does not undo a recovery.
_MAX_FAR_FRACTION = 0.25  # Of the horizon's time, spent that far off or without a pose


class Recovery(NamedTuple):
    """The recovery from one kidnapping."""

    time: float  # s, from the kidnapping to the hand-over of a correct pose
    distance: float  # m, driven in that time
    kidnapped: int  # Stamp of the kidnapping
    recovered: int  # Stamp of the first correct pose


def recoveries(
    truth: Trajectory,
    pairs: Pairs,
    handovers: Stamps,
    radius: float,
    hold: float,
    episodes: Sequence[EventInterval] = (),
) -> list[Recovery | None]:
    """Return each kidnapping's recovery, or None if there is none before the next.

    The error must stay within `radius` metres for `hold` seconds without a gap, and not by chance.
    `handovers` is the drive's clock at which each pair's estimate was handed over.
    """
    stamps, legs, errors = pairs.truth.stamps, pairs.truth.legs(), position_errors(pairs)
    travelled = truth.distances()
    stations = np.interp(stamps, truth.stamps, travelled)
    onsets = np.array([*truth.jumps, *(episode.start for episode in episodes)], np.int64)
    true_weights = time_weights(truth.stamps)

    def lasts(first: int) -> bool:
        """Rule out a lost estimate that crosses the true path, and then leaves it or stops."""
        start, latency = stamps[first], max(handovers[first] - stamps[first], 0)
        reached = np.searchsorted(travelled[:-1], stations[first] + _HORIZON * radius, "right")
        end = min(truth.stamps[reached], truth.stamps[-1] - latency)
        window = start, onsets[onsets > start + to_stamp(hold)].min(initial=end)
        ahead, true = (slice(*np.searchsorted(each, window)) for each in (stamps, truth.stamps))
        near = pairs.weights[ahead][errors[ahead] <= _FAR * radius].sum()
        return bool(near >= (1.0 - _MAX_FAR_FRACTION) * true_weights[true].sum())

    found: dict[int, Recovery] = {}
    for first, last in _runs_within_radius(pairs, errors, radius, hold):
        leg = int(legs[first])
        if (
            leg
            and leg not in found
            and _moves_with_truth(pairs, first, last, radius)
            and lasts(first)
        ):
            jump = truth.jumps[leg - 1]
            handover = max(int(handovers[first : last + 1].min()), jump)
            before, after = np.interp([jump, handover], truth.stamps, travelled)
            time = (handover - jump) / NANOSECONDS
            found[leg] = Recovery(time, after - before, jump, int(stamps[first]))
    return [found.get(leg) for leg in range(1, len(truth.jumps) + 1)]


def worst_recovery(truth: Trajectory, found: Sequence[Recovery | None]) -> tuple[float, float]:
    """Return the longest recovery time and the longest recovery distance."""
    if not truth.jumps:
        raise UndefinedError(NO_KIDNAPPING)
    if None in found:
        when = (truth.jumps[found.index(None)] - truth.stamps[0]) / NANOSECONDS
        raise UndefinedError(f"{NEVER_RECOVERED} from the kidnapping at {when:.1f} s")
    recovered = list(filter(None, found))
    return max(each.time for each in recovered), max(each.distance for each in recovered)


def _runs_within_radius(
    pairs: Pairs, errors: Floats, radius: float, hold: float
) -> Iterator[tuple[int, int]]:
    """Yield the first and last pair of each gapless run within the radius that lasts `hold`."""
    if not len(pairs):
        return
    stamps, is_close = pairs.truth.stamps, errors <= radius
    same_leg = np.diff(pairs.truth.legs()) == 0
    continues = is_close[:-1] & is_close[1:] & ~gaps_after(stamps) & same_leg
    firsts = np.flatnonzero(np.append(True, ~continues))
    lasts = np.append(firsts[1:], len(stamps)) - 1
    is_steady = is_close[firsts] & (stamps[lasts] - stamps[firsts] >= to_stamp(hold))
    yield from zip(firsts[is_steady].tolist(), lasts[is_steady].tolist(), strict=True)


def _moves_with_truth(pairs: Pairs, first: int, last: int, radius: float) -> bool:
    """Rule out a frozen estimate that the vehicle merely drives past."""
    truth, estimate = (
        each.positions[first : last + 1] - each.positions[first]
        for each in (pairs.truth, pairs.estimate)
    )
    distances = np.linalg.norm(truth, axis=1)
    farthest = distances.argmax()
    mismatch = np.linalg.norm(estimate[farthest] - truth[farthest])
    return bool(distances[farthest] < _STATIONARY * radius or mismatch <= distances[farthest] / 2.0)

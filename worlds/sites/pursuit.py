"""A line that a vehicle can steer, close to one that it may not be able to."""

import cmath
import math

import numpy as np
from scipy.ndimage import gaussian_filter1d

from trailbed.core.arrays import Floats

STEP = 0.5
"""m between the points that are returned"""
_RADIUS = 5.0
"""m. A spline through the points bends a little tighter, and must keep to `MIN_RADIUS`."""
_STEERING = 0.5 * STEP / _RADIUS
"""rad by which one step's turn may differ from the last: full lock takes two steps."""
_LOOK_AHEAD = 5.5
"""m. As it is more than the radius, the pursuer cannot circle its aim for ever."""
_SMOOTHING = 1.5
"""m"""
_RUN_UP = 100.0
"""m before a loop's start, in which the pursuer settles on the line that it will return on"""


def steerable(points: Floats, closed: bool) -> Floats:
    """Corners of the (N, 2) line are rounded, and where it doubles back the result turns round."""
    line, ahead = _resampled(points, closed), round(_LOOK_AHEAD / STEP)
    if not closed:
        # Mirrored through its ends, the line is not shortened by smoothing, and has a run-out.
        line = np.pad(line, 2 * ahead, mode="reflect", reflect_type="odd")
        path, _ = _pursued(gaussian_filter1d(line, _SMOOTHING / STEP)[2 * ahead :])
        tail = path[-4 * ahead :]
        path = path[: len(path) - len(tail) + np.abs(tail - line[-2 * ahead - 1]).argmin() + 1]
        # A spline ends straight, and would make up for it with a tighter bend just before. So the
        # last turn is halved.
        path[-1] = (path[-1] + 2.0 * path[-2] - path[-3]) / 2.0
    else:
        run_up, smooth = (
            round(_RUN_UP / STEP),
            gaussian_filter1d(line, _SMOOTHING / STEP, mode="wrap"),
        )
        path, aims = _pursued(smooth.take(range(-run_up, len(line) + run_up), mode="wrap"))
        start, end = np.searchsorted(aims, run_up + ahead + np.array([0, len(line)]))
        path = path[start : end - 2]
    return np.column_stack([path.real, path.imag])


def _resampled(points: Floats, closed: bool) -> np.ndarray:
    corners = (np.vstack([points, points[:1]]) if closed else points) @ np.array([1.0, 1j])
    travelled = np.r_[0.0, np.cumsum(np.abs(np.diff(corners)))]
    count = math.ceil(travelled[-1] / STEP) + 1
    return np.interp(
        np.linspace(0.0, travelled[-1], count, endpoint=not closed), travelled, corners
    )


def _pursued(line: np.ndarray) -> tuple[np.ndarray, list[int]]:
    """Pure pursuit with a limit on curvature. Also gives the point aimed at from each place."""
    targets = line.tolist()
    path, aims, heading = [targets[0]], [0], cmath.phase(targets[4] - targets[0])
    turn = 0.0
    for aim, target in enumerate(targets):
        while abs(offset := target - path[-1]) >= _LOOK_AHEAD:
            bearing = math.remainder(cmath.phase(offset) - heading, math.tau)
            wanted = 2.0 * math.sin(min(max(bearing, -math.pi / 2.0), math.pi / 2.0)) / abs(offset)
            wanted = min(max(wanted, -1.0 / _RADIUS), 1.0 / _RADIUS)
            turn += min(max(STEP * wanted - turn, -_STEERING), _STEERING)
            path.append(path[-1] + cmath.rect(STEP, heading + turn / 2.0))
            aims.append(aim)
            heading += turn
    return np.array(path), aims

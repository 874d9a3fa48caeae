"""Filtering a GPS track of outliers and stops, and smoothing it to a path of bounded curvature."""

import cmath
import math

import numpy as np
from scipy.ndimage import gaussian_filter1d

from trailbed.core.arrays import Floats
from trailbed.core.trajectory import step_lengths
from trailbed.worlds.routes.route import PATH_STEP, SAFE_RADIUS, close_if, to_complex, to_points

_MIN_OUTLIER = 30.0  # m from both neighbouring fixes
_MIN_STEP = 0.5  # m between the fixes that are kept
_STOP_RADIUS = 12.0  # m within which the fixes of a stationary receiver scatter
_STOP_LENGTH = 3.0 * _STOP_RADIUS  # m of track in that radius; passing through takes less
_MAX_TURN_CHANGE = 0.5 * PATH_STEP / SAFE_RADIUS  # rad per step, so full lock takes two steps
_LOOKAHEAD = 5.5  # m; more than the turning radius, or pure pursuit could orbit its target
_SMOOTHING = 1.5  # m, the sigma of a Gaussian
_RUN_UP = 100.0  # m before a loop's start, in which pure pursuit converges to its periodic path


def filter_track(points: Floats) -> Floats:
    """Drop isolated outliers from (N, 2) fixes, and collapse each stop to one point."""
    steps = step_lengths(points)
    jumps = np.minimum(steps[:-1], steps[1:])
    shortcuts = np.linalg.norm(points[2:] - points[:-2], axis=1)
    is_outlier = (jumps > max(_MIN_OUTLIER, 5.0 * np.median(steps))) & (jumps > 3.0 * shortcuts)
    spaced = [points[0].tolist()]
    for point in points[np.r_[True, ~is_outlier, True]].tolist():
        if math.dist(point, spaced[-1]) >= _MIN_STEP:
            spaced.append(point)
    return _collapse_stops(spaced)


def _collapse_stops(points: list[list[float]]) -> Floats:
    def exit_from(centre: list[float], index: int, run: int = 1) -> int:
        """Find the first of `run` consecutive points that are all outside the stop radius."""
        while any(math.dist(centre, p) < _STOP_RADIUS for p in points[index : index + run]):
            index += 1
        return index

    travelled = np.cumsum([0.0, *map(math.dist, points, points[1:])])
    kept: list[list[float]] = []
    first = 0
    while first < len(points):
        point, end = points[first], exit_from(points[first], first)
        if travelled[end - 1] - travelled[first] > _STOP_LENGTH and _turns_often(points[first:end]):
            # The first fix is on the stop's rim, so recentre on the median to find all of it.
            for _ in range(2):
                end = exit_from(np.median(points[first:end], axis=0).tolist(), end, run=3)
            point, first = np.median(points[first:end], axis=0).tolist(), end - 1
            while kept and math.dist(kept[-1], point) < _STOP_RADIUS:
                kept.pop()
        kept.append(point)
        first += 1
    return np.array(kept)


def _turns_often(points: list[list[float]]) -> bool:
    """Tell a stop from a U-turn, which is as long but turns by only half a circle."""
    steps = np.diff(to_complex(np.array(points)))
    return bool(np.abs(np.angle(steps[1:] / steps[:-1])).sum() > 1.5 * math.pi)


def smooth_path(points: Floats, closed: bool) -> Floats:
    """Follow an (N, 2) polyline in steps of `PATH_STEP`, rounding its corners and reversals."""
    corners = to_complex(close_if(points, closed))
    travelled = np.r_[0.0, np.cumsum(np.abs(np.diff(corners)))]
    count = math.ceil(travelled[-1] / PATH_STEP) + 1
    line = np.interp(np.linspace(0, travelled[-1], count, endpoint=not closed), travelled, corners)
    ahead, sigma = round(_LOOKAHEAD / PATH_STEP), _SMOOTHING / PATH_STEP
    if closed:
        run_up, smooth = round(_RUN_UP / PATH_STEP), gaussian_filter1d(line, sigma, mode="wrap")
        path, targets = _pure_pursuit(smooth.take(range(-run_up, len(line) + run_up), mode="wrap"))
        start, end = np.searchsorted(targets, run_up + ahead + np.array([0, len(line)]))
        return to_points(path[start : end - 2])
    # Odd reflection at the ends keeps smoothing from shortening the line, and gives a run-out.
    line = np.pad(line, 2 * ahead, mode="reflect", reflect_type="odd")
    path, _ = _pure_pursuit(gaussian_filter1d(line, sigma)[2 * ahead :])
    tail = path[-4 * ahead :]
    path = path[: len(path) - len(tail) + np.abs(tail - line[-2 * ahead - 1]).argmin() + 1]
    # Halve the last turn: a natural spline ends straight, and would bend tighter just before.
    path[-1] = (path[-1] + 2.0 * path[-2] - path[-3]) / 2.0
    return to_points(path)


def _pure_pursuit(line: np.ndarray) -> tuple[np.ndarray, list[int]]:
    """Track complex points with bounded curvature. Return the path and each step's target index."""
    targets = line.tolist()
    path, indices = [targets[0]], [0]
    heading, turn = cmath.phase(targets[4] - targets[0]), 0.0
    for index, target in enumerate(targets):
        while abs(offset := target - path[-1]) >= _LOOKAHEAD:
            bearing = math.remainder(cmath.phase(offset) - heading, math.tau)
            bearing = min(max(bearing, -math.pi / 2.0), math.pi / 2.0)
            curvature = 2.0 * math.sin(bearing) / abs(offset)
            curvature = min(max(curvature, -1.0 / SAFE_RADIUS), 1.0 / SAFE_RADIUS)
            turn += min(max(PATH_STEP * curvature - turn, -_MAX_TURN_CHANGE), _MAX_TURN_CHANGE)
            path.append(path[-1] + cmath.rect(PATH_STEP, heading + turn / 2.0))
            indices.append(index)
            heading += turn
    return np.array(path), indices

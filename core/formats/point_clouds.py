"""Clouds of points as a lidar's scans, which have a range for each of a fixed set of directions."""

import math
from collections.abc import Callable

import numpy as np

from trailbed.core.arrays import Floats, Ints, Points, Stamps, read_only
from trailbed.core.calibration import LidarCalibration
from trailbed.core.formats.rig_sources import LidarSource
from trailbed.core.measurements import LidarScan
from trailbed.core.pose import Pose
from trailbed.core.recording import Stream, rate_of

_CELL = 0.2
"""Degrees between directions that the lidar does not show. A point moves by half at most."""
_RING_WIDTH, _MOST_RINGS = 0.1, 256
_SAMPLED_SCANS = 5


def with_directions(source: LidarSource, count: int, read: Callable[[int], Points]) -> LidarSource:
    """What it leaves open is chosen to suit a few of the clouds."""
    first, last = source.azimuths or (-180.0, 180.0 - _CELL)
    found = {
        "azimuths": (first, last),
        "steps": source.steps or round(abs(last - first) / _CELL) + 1,
    }
    if source.elevations is not None:
        return source.model_copy(update=found)
    sampled = range(0, count, count // _SAMPLED_SCANS + 1)
    elevations = np.concatenate([_spherical(read(index))[1] for index in sampled])
    return source.model_copy(update=found | {"elevations": _beams(np.sort(np.degrees(elevations)))})


def lidar_stream(
    name: str,
    source: LidarSource,
    body_from_lidar: Pose,
    stamps: Stamps,
    read: Callable[[int], Points],
) -> Stream[LidarScan]:
    """Of a source `with_directions`. Of several points in one direction, the nearest counts."""
    assert source.elevations and source.azimuths and source.steps  # noqa: PT018
    elevations, azimuths = (
        np.radians(source.elevations),
        np.radians(np.linspace(*source.azimuths, source.steps)),
    )
    calibration = LidarCalibration(
        body_from_sensor=body_from_lidar,
        rate=rate_of(stamps),
        elevations=tuple(elevations.tolist()),
        azimuths=tuple(azimuths.tolist()),
        sweep_time=source.sweep_time,
        max_range=source.max_range,
    )
    step = abs(azimuths[-1] - azimuths[0]) / max(source.steps - 1, 1)
    middle, reach = azimuths.mean(), np.ptp(azimuths) / 2.0 + max(step / 2.0, math.radians(_CELL))

    def scan(index: int) -> LidarScan:
        ranges, up, around = _spherical(read(index))
        around = (around - middle + math.pi) % math.tau + middle - math.pi
        kept = (np.abs(around - middle) <= reach) & (ranges <= source.max_range + 1e-3)
        cells = _nearest(elevations, up[kept]) * len(azimuths) + _nearest(azimuths, around[kept])
        grid = np.full(len(elevations) * len(azimuths), np.inf, np.float32)
        np.minimum.at(grid, cells, ranges[kept].astype(np.float32))
        grid[np.isinf(grid)] = np.nan
        return LidarScan(
            int(stamps[index]), read_only(grid.reshape(len(elevations), -1)), stream=name
        )

    return Stream(calibration, stamps, scan)


def _spherical(points: Points) -> tuple[Floats, Floats, Floats]:
    """Range, elevation and azimuth. Drivers mark a missing return with NaN or with zeros."""
    is_return = (np.abs(points) < 1e6).all(axis=1) & (points != 0).any(axis=1)
    x, y, z = points[is_return].astype(np.float64).T
    level = np.hypot(x, y)
    return np.hypot(level, z), np.arctan2(z, level), np.arctan2(y, x)


def _beams(elevations: Floats) -> tuple[float, ...]:
    """The rings among these sorted degrees, or else even steps over all of them."""
    if not len(elevations):
        return (0.0,)
    rings = np.split(elevations, np.flatnonzero(np.diff(elevations) > _RING_WIDTH) + 1)
    if len(rings) <= _MOST_RINGS and all(np.ptp(ring) <= _RING_WIDTH for ring in rings):
        return tuple(round(float(np.median(ring)), 4) for ring in rings)
    low, high = np.quantile(elevations, [1e-4, 1.0 - 1e-4])
    return tuple(np.arange(low, high + _CELL, _CELL).clip(max=90.0).round(4).tolist())


def _nearest(angles: Floats, wanted: Floats) -> Ints:
    order = np.argsort(angles)
    return order[np.searchsorted((angles[order][1:] + angles[order][:-1]) / 2.0, wanted)]

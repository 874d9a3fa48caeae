"""The topological map that all localizers share: places along the teach drive, and their links."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from trailbed.core.arrays import Floats, Ints, Points, Stamps
from trailbed.core.errors import InputError
from trailbed.core.formats.map_format import (
    ArrayLayout,
    Arrays,
    origin_of,
    origin_rows,
    require_indices,
)
from trailbed.core.geodesy import GeodeticOrigin
from trailbed.core.lie import yaw_of
from trailbed.core.metrics.place_recognition import Places
from trailbed.core.pose import Pose
from trailbed.core.trajectory import Trajectory

_LANE = 1.5  # m to the side of a place, within which a later pass revisits it
_SAME_DIRECTION = math.cos(math.radians(30.0))
_RECENT = 5  # places just behind the vehicle, which it cannot be revisiting
_OUTAGE = 3.0  # median periods without a pose
_CLOSING_GAP = 3.0  # spacings, across which the end of a drive is linked to a place ahead

ROUTE_LAYOUT: ArrayLayout = {
    "origin": ("<f8", ("origins", 3)),
    "stamps": ("<i8", ("places",)),
    "positions": ("<f8", ("places", 3)),
    "quaternions": ("<f4", ("places", 4)),
    "deviations": ("<f4", ("places", 3)),
    "links": ("<i4", ("links", 2)),
}


@dataclass(frozen=True, eq=False)
class RouteMap:
    """The base of every localizer's map."""

    places: Places
    position_sigmas: Floats  # (places, 3), m, of the teach positions

    def arrays(self, origin: GeodeticOrigin | None) -> Arrays:
        """Return the arrays of `ROUTE_LAYOUT` and all fields, for a `MapFormat` to pick from."""
        poses = self.places.poses
        return vars(self) | {
            "origin": origin_rows(origin),
            "stamps": poses.stamps,
            "positions": poses.positions,
            "quaternions": Rotation.from_matrix(poses.rotations).as_quat(canonical=True),
            "deviations": self.position_sigmas,
            "links": self.places.links,
        }


def read_route(arrays: Arrays, origin: GeodeticOrigin | None) -> tuple[Places, Floats]:
    """Read a `RouteMap`'s fields in the world frame of `origin`. Damage raises `ValueError`."""
    if not len(arrays["stamps"]):
        raise ValueError("it has no place")
    require_indices("links", arrays["links"], len(arrays["stamps"]))
    rotations = Rotation.from_quat(arrays["quaternions"].astype(np.float64)).as_matrix()
    poses = Trajectory(arrays["stamps"], arrays["positions"], rotations)
    places = Places(poses.moved(world_from_map(arrays, origin)), arrays["links"].astype(np.int64))
    return places, arrays["deviations"]


def world_from_map(arrays: Arrays, origin: GeodeticOrigin | None) -> Pose:
    """Relate a stored map's frame to that of `origin`. Each real drive has its own world frame."""
    taught = origin_of(arrays["origin"])
    if origin is None or taught is None or origin == taught:
        return Pose.identity()
    return origin.world_from(taught)


def planar_poses(poses: Trajectory) -> Floats:
    """Return (N, 3) rows of x, y and yaw."""
    return np.column_stack([poses.positions[:, :2], yaw_of(poses.rotations)])


def sample_places(poses: Trajectory, spacing: float) -> Places:
    """Put a place every `spacing` metres, except where an earlier pass has left one."""
    return link_places(poses.at(_evenly_spaced(poses, spacing)), spacing)


def link_places(samples: Trajectory, spacing: float) -> Places:
    """Turn samples about `spacing` apart into a graph. A revisit adds a link instead of a place."""
    positions, legs = samples.positions, samples.legs()
    directions, tree = _travel_directions(samples), KDTree(positions)
    is_place, lane = np.zeros(len(samples), bool), min(_LANE, _RECENT * spacing)

    def earlier_place(sample: int, behind: float, ahead: float) -> int | None:
        near = np.array(tree.query_ball_point(positions[sample], lane + ahead * spacing), np.int64)
        near = near[is_place[near] & ((near < sample - _RECENT) | (legs[near] < legs[sample]))]
        offsets = positions[near] - positions[sample]
        along = offsets @ directions[sample]
        aside = np.linalg.norm(offsets - np.outer(along, directions[sample]), axis=1)
        fits = (along >= -behind * spacing) & (along <= ahead * spacing) & (aside <= lane)
        fits &= directions[near] @ directions[sample] >= _SAME_DIRECTION
        return int(near[fits][np.abs(along[fits]).argmin()]) if fits.any() else None

    links, last = set(), 0
    for sample in range(len(samples)):
        revisited = earlier_place(sample, 0.6, 0.6)
        here, is_place[sample] = (sample, True) if revisited is None else (revisited, False)
        follows = sample > 0 and legs[sample] == legs[sample - 1]
        if follows and (is_place[sample] or is_place[sample - 1]):
            links.add((last, here))
        last, ends_leg = here, sample + 1 == len(samples) or legs[sample + 1] != legs[sample]
        if ends_leg and is_place[sample]:
            ahead = earlier_place(sample, 0.0, _CLOSING_GAP)
            links |= set() if ahead is None else {(here, ahead)}
    if not links:
        raise InputError(f"the teach drive does not move by one spacing, which is {spacing:g} m")
    numbers = np.cumsum(is_place) - 1
    return Places(samples.select(is_place), numbers[np.array(sorted(links))])


def median_step(poses: Trajectory) -> float:
    """Return the metres between poses, without outages. Weighting by distance discounts halts."""
    if len(poses) < 2:
        return 0.0
    periods = np.diff(poses.stamps)
    steps = np.sort(np.diff(poses.distances())[periods <= _OUTAGE * np.median(periods)])
    return float(steps[np.searchsorted(np.cumsum(steps), steps.sum() / 2.0)])


def nearest_in_time(stamps: Stamps, wanted: Stamps) -> Ints:
    """Return the index of the nearest of the sorted `stamps` for each wanted one."""
    indices = np.interp(wanted - stamps[0], stamps - stamps[0], np.arange(len(stamps)))
    return np.rint(indices).astype(np.int64)


def _evenly_spaced(poses: Trajectory, spacing: float) -> Stamps:
    """Sample by straight distance from the last sample, so that the jitter of a halt adds none."""
    stamps, legs, positions = poses.stamps.tolist(), poses.legs(), poses.positions
    found, last = [stamps[0]], positions[0]
    for index in range(1, len(stamps)):
        if legs[index] != legs[index - 1]:
            found.append(stamps[index])
            last = positions[index]
        start, step = positions[index - 1], positions[index] - positions[index - 1]
        while math.dist(positions[index], last) >= spacing * (1.0 - 1e-6):
            share = min(_sphere_exit(start - last, step, spacing), 1.0)
            stamp = stamps[index - 1] + round(share * (stamps[index] - stamps[index - 1]))
            found.append(max(stamp, found[-1] + 1))
            last = start + share * step
    return np.array(found, np.int64)


def _sphere_exit(start: Floats, step: Floats, radius: float) -> float:
    """Return the share of the step from `start` at which it leaves a sphere round the origin."""
    a, b, c = float(step @ step), float(start @ step), float(start @ start) - radius**2
    return (math.sqrt(max(b * b - a * c, 0.0)) - b) / a


def _travel_directions(samples: Trajectory) -> Points:
    """Differentiate the positions, since an image folder's poses may not face the way of travel."""
    steps = np.diff(samples.positions, axis=0) * (np.diff(samples.legs()) == 0)[:, None]
    both = np.pad(steps, ((1, 0), (0, 0))) + np.pad(steps, ((0, 1), (0, 0)))
    return both / np.linalg.norm(both, axis=1, keepdims=True).clip(1e-9)

"""Laying places along a teach drive, and linking them where it loops, forks or joins."""

import math

import numpy as np
from scipy.spatial import KDTree

from trailbed.core.arrays import Floats, Ints, Points, Stamps
from trailbed.core.errors import InputError
from trailbed.core.metrics.places import Places
from trailbed.core.trajectory import Trajectory

_LANE = 1.5
"""m to the side of a place, within which a later pass is on the same trail."""
_SAME_WAY = math.cos(math.radians(30.0))
_RECENT = 5
"""Places just behind the vehicle, which it cannot be revisiting."""
_OUTAGE = 3.0
"""Usual periods without a measurement."""
_CLOSING_GAP = 3.0
"""Spacings, across which the end of a drive is linked to a place ahead."""


def lay_places(poses: Trajectory, spacing: float) -> Places:
    """One every `spacing` metres, but none where an earlier pass has left one."""
    return link_places(poses.at(_evenly_spaced(poses, spacing)), spacing)


def link_places(samples: Trajectory, spacing: float) -> Places:
    """Of samples that are about `spacing` apart, those that no earlier pass has covered."""
    positions, legs = samples.positions, samples.legs()
    directions, tree = _directions(samples), KDTree(positions)
    is_place, lane = np.zeros(len(samples), bool), min(_LANE, _RECENT * spacing)

    def earlier_place(sample: int, behind: float, ahead: float) -> int | None:
        near = np.array(tree.query_ball_point(positions[sample], lane + ahead * spacing), np.int64)
        near = near[is_place[near] & ((near < sample - _RECENT) | (legs[near] < legs[sample]))]
        offsets = positions[near] - positions[sample]
        along = offsets @ directions[sample]
        aside = np.linalg.norm(offsets - np.outer(along, directions[sample]), axis=1)
        fits = (along >= -behind * spacing) & (along <= ahead * spacing) & (aside <= lane)
        fits &= directions[near] @ directions[sample] >= _SAME_WAY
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


def usual_step(poses: Trajectory) -> float:
    """m from pose to pose, but for outages. By distance, so that halts do not count either."""
    if len(poses) < 2:
        return 0.0
    periods = np.diff(poses.stamps)
    steps = np.sort(np.diff(poses.distances())[periods <= _OUTAGE * np.median(periods)])
    return float(steps[np.searchsorted(np.cumsum(steps), steps.sum() / 2.0)])


def nearest_in_time(stamps: Stamps, wanted: Stamps) -> Ints:
    return np.rint(
        np.interp(wanted - stamps[0], stamps - stamps[0], np.arange(len(stamps)))
    ).astype(np.int64)


def _evenly_spaced(poses: Trajectory, spacing: float) -> Stamps:
    """By straight distance from the last place, so that the jitter of a halt adds none."""
    stamps, legs, positions = poses.stamps.tolist(), poses.legs(), poses.positions
    found, last = [stamps[0]], positions[0]
    for index in range(1, len(stamps)):
        if legs[index] != legs[index - 1]:
            found.append(stamps[index])
            last = positions[index]
        start, step = positions[index - 1], positions[index] - positions[index - 1]
        while math.dist(positions[index], last) >= spacing * (1.0 - 1e-6):
            share = min(_leaving_share(start - last, step, spacing), 1.0)
            stamp = stamps[index - 1] + round(share * (stamps[index] - stamps[index - 1]))
            found.append(max(stamp, found[-1] + 1))
            last = start + share * step
    return np.array(found, np.int64)


def _leaving_share(start: Floats, step: Floats, radius: float) -> float:
    """Of the step from `start`, at which it leaves the sphere round the origin."""
    a, b, c = float(step @ step), float(start @ step), float(start @ start) - radius**2
    return (math.sqrt(max(b * b - a * c, 0.0)) - b) / a


def _directions(samples: Trajectory) -> Points:
    """Of travel. The poses of an image folder may not face that way."""
    steps = np.diff(samples.positions, axis=0) * (np.diff(samples.legs()) == 0)[:, None]
    both = np.pad(steps, ((1, 0), (0, 0))) + np.pad(steps, ((0, 1), (0, 0)))
    return both / np.linalg.norm(both, axis=1, keepdims=True).clip(1e-9)

"""Laying a reckoned track on what an absolute source says, by a turn and a shift."""

import cmath
import math
from collections.abc import Sequence
from typing import NamedTuple

import gtsam
import numpy as np

from trailbed.core.time import NANOSECONDS
from trailbed.system.filters.heading_search import SHARED_ERROR_TIME
from trailbed.system.filters.inertial.placing import HEADING_TO_TRACK
from trailbed.system.fusion.link import Link, by_source, index_of
from trailbed.system.fusion.sources.absolute import Opinion

_MISFIT_GATE, _SLIP = 3.5, 0.03
"""Deviations, and the share of a reckoned distance that may be wrong."""
_TURN_MISFIT = 0.3
"""rad"""
_STALE_PLACE = 5.0
"""m"""
_RECKONED_SPEED = 1.0
"""m/s. With a greater deviation of its speed, the track has no shape to go by."""


class Fit(NamedTuple):
    world_from_track: gtsam.Pose3
    heading_deviation: float
    opinions: Sequence[Opinion]


class Placement(NamedTuple):
    link: int
    """The index of the one at which to start."""
    pose: gtsam.Pose3


def agreeing(opinions: Sequence[Opinion]) -> Fit:
    """The latest of one source's opinions that fit each other."""
    while (fit := _fitted(opinions)) is None:
        opinions = opinions[(len(opinions) + 2) // 3 :]
    return fit


def placement(links: Sequence[Link]) -> Placement | None:
    """Of links that are in a frame of their own, by the sharpest source that has just spoken."""
    heard = by_source(links)
    for latest in sorted(links[-1].opinions, key=lambda opinion: opinion.variance):
        opinions = heard[latest.source]
        if latest.turn is None and links[-1].speed_deviation > _RECKONED_SPEED:
            return _by_bearing(links, opinions)
        fit = agreeing(opinions)
        if len(fit.opinions) > 1 and fit.heading_deviation <= HEADING_TO_TRACK:
            index = _first_agreeing(links, fit, is_whole=len(fit.opinions) == len(opinions))
            return Placement(index, fit.world_from_track * links[index].node.pose)
    return None


def _first_agreeing(links: Sequence[Link], fit: Fit, is_whole: bool) -> int:
    """The first claim after a start is believed, so none may be left that names the old place."""
    first = 0 if is_whole else index_of(links, fit.opinions[0].stamp)
    for index, link in enumerate(links[first:-1], first):
        for each in link.opinions:
            expected = fit.world_from_track.transformFrom(each.expected)
            if each.turn is not None and math.dist(expected, each.measured) > _STALE_PLACE:
                first = index + 1
    return first


def _fitted(opinions: Sequence[Opinion]) -> Fit | None:
    measured = np.array([each.measured for each in opinions])
    expected = np.array([each.expected for each in opinions])
    variances = np.array([each.variance for each in opinions])
    stamps = np.array([each.stamp for each in opinions])
    news = np.diff(stamps, prepend=stamps[0] - NANOSECONDS) / NANOSECONDS / SHARED_ERROR_TIME
    weights = news.clip(max=1.0) / variances
    centres = [np.average(points, axis=0, weights=weights) for points in (measured, expected)]
    target, source = (
        (points[:, :2] - centre[:2]) @ [1.0, 1j]
        for points, centre in zip((measured, expected), centres, strict=True)
    )

    if opinions[-1].turn is None:
        turn = cmath.phase(np.sum(weights * target * source.conj()))
        deviation = 1.0 / math.sqrt(max(float(weights @ np.abs(source) ** 2), 1e-12))
    else:
        turns = np.exp(1j * np.array([each.turn for each in opinions]))
        turn, deviation = cmath.phase(turns.sum()), 0.0
        if np.abs(turns - cmath.rect(1.0, turn)).max() > _TURN_MISFIT:
            return None
    misfits = np.abs(target - cmath.rect(1.0, turn) * source)
    if (misfits > _MISFIT_GATE * np.sqrt(variances) + _SLIP * np.abs(source)).any():
        return None
    rotation = gtsam.Rot3.Yaw(turn)
    return Fit(gtsam.Pose3(rotation, centres[0] - rotation.rotate(centres[1])), deviation, opinions)


def _by_bearing(links: Sequence[Link], fixes: Sequence[Opinion]) -> Placement | None:
    """With no measured speed, the vehicle is taken to drive forward."""
    last = fixes[-1]
    for first in reversed(fixes[:-1]):
        east, north, _ = last.measured - first.measured
        if math.sqrt(first.variance + last.variance) <= HEADING_TO_TRACK * math.hypot(east, north):
            index = index_of(links, first.stamp)
            ahead = np.sum(
                [link.node.pose.rotation().matrix()[:, 0] for link in links[index:]], axis=0
            )
            turn = gtsam.Rot3.Yaw(math.atan2(north, east) - math.atan2(ahead[1], ahead[0]))
            rotation = turn * links[index].node.pose.rotation()
            return Placement(index, gtsam.Pose3(rotation, first.measured))
    return None

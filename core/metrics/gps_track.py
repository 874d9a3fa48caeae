"""Holding a trajectory against the GPS fixes, which is all that a log without truth allows."""

from typing import NamedTuple

import numpy as np

from trailbed.core.arrays import Points, Stamps
from trailbed.core.measurements import GpsFix
from trailbed.core.metrics.availability import gaps_after
from trailbed.core.metrics.scores import UndefinedError
from trailbed.core.pose import Pose
from trailbed.core.recording import Recording
from trailbed.core.trajectory import Trajectory


class GpsTrack(NamedTuple):
    stamps: Stamps
    antenna_world: Points
    body_from_antenna: Pose


class TrackFit(NamedTuple):
    world_from_frame: Pose
    rmse: float
    """m, in plan"""


def gps_track(recording: Recording) -> GpsTrack | None:
    stream = recording.streams.get("gps")
    if stream is None or recording.origin is None:
        return None
    fixes = [fix for fix in stream if isinstance(fix, GpsFix)]
    places = np.array([fix.geodetic for fix in fixes]).reshape(-1, 3)
    usable = np.flatnonzero(np.isfinite(places).all(axis=1))
    stamps, first = np.unique(stream.stamps[usable], return_index=True)
    if not len(stamps):
        return None
    antenna_world = recording.origin.to_world(places[usable[first]])
    return GpsTrack(stamps, antenna_world, stream.calibration.body_from_sensor)


def fit_to_track(track: GpsTrack | None, estimate: Trajectory) -> TrackFit:
    """Shift the estimate, and turn it about the vertical, to lie closest to the fixes.

    It may not tilt: a fit in space would turn a mirrored track over and call it right.
    """
    if track is None:
        raise UndefinedError("the recording has no GPS fix")
    before = np.searchsorted(estimate.stamps, track.stamps, side="right") - 1
    is_followed = np.append(~gaps_after(estimate.stamps), False)
    covered = (before >= 0) & is_followed[before]
    if covered.sum() < 3:
        raise UndefinedError("it gave poses at fewer than three fixes")
    measured = track.antenna_world[covered]
    reckoned = estimate.at(track.stamps[covered]).of_attached(track.body_from_antenna).positions
    source, target = (
        (points - points.mean(axis=0)) @ [1, 1j, 0] for points in (reckoned, measured)
    )
    turn = Pose.from_rpy(np.zeros(3), (0.0, 0.0, float(np.angle(np.vdot(source, target)))))
    pose = Pose(turn.rotation, measured.mean(axis=0) - turn.apply(reckoned.mean(axis=0)))
    misses = (pose.apply(reckoned) - measured)[:, :2]
    return TrackFit(pose, float(np.sqrt(np.mean(np.sum(misses**2, axis=1)))))

"""Holding a trajectory against the GPS fixes, which is all that a log without truth allows."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from trailbed.core.arrays import Points, Stamps
from trailbed.core.measurements import GpsFix
from trailbed.core.metrics.alignment import Pairs, fit_yaw
from trailbed.core.metrics.sampling import gaps_after, is_covered, weighted_rms
from trailbed.core.metrics.scores import UndefinedError
from trailbed.core.pose import Pose
from trailbed.core.recording import Recording
from trailbed.core.trajectory import Trajectory

_TOO_FEW_FIXES = "it gave poses at fewer than three fixes"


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


def pair_with_track(track: GpsTrack | None, estimate: Trajectory) -> Pairs:
    """Pair each fix with the antenna's estimated position, where the estimate has no gap."""
    if track is None:
        raise UndefinedError("the recording has no GPS fix")
    covered = is_covered(track.stamps, estimate.stamps, gaps_after(estimate.stamps))
    if not covered.any():
        raise UndefinedError(_TOO_FEW_FIXES)
    reckoned = estimate.at(track.stamps[covered]).of_attached(track.body_from_antenna)
    measured = replace(reckoned, positions=track.antenna_world[covered])
    return Pairs(measured, reckoned, unscored=track.stamps[~covered])


def fit_to_track(pairs: Pairs) -> TrackFit:
    """Shift the estimate, and turn it about the vertical, to lie closest to the fixes.

    It may not tilt: a fit in space would turn a mirrored track over and call it right.
    """
    if len(pairs) < 3:
        raise UndefinedError(_TOO_FEW_FIXES)
    measured, reckoned = pairs.truth.positions, pairs.estimate.positions
    pose = fit_yaw(measured, reckoned, pairs.weights)
    misses = np.linalg.norm((pose.apply(reckoned) - measured)[:, :2], axis=1)
    return TrackFit(pose, weighted_rms(misses, pairs.weights))

"""The fit of a trajectory to the GNSS fixes, which scores a log without ground truth."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from trailbed.core.arrays import Points, Stamps
from trailbed.core.calibration import GnssCalibration
from trailbed.core.metrics.alignment import Pairs, fit_yaw
from trailbed.core.metrics.sampling import gaps_after, is_covered, weighted_rms
from trailbed.core.metrics.scores import UndefinedError
from trailbed.core.pose import Pose
from trailbed.core.recording import Recording
from trailbed.core.trajectory import Trajectory

_TOO_FEW_FIXES = "it gave poses at fewer than three fixes"


class GpsTrack(NamedTuple):
    """The valid fixes of a recording, in the world frame."""

    stamps: Stamps
    antenna_world: Points
    body_from_antenna: Pose


class TrackFit(NamedTuple):
    """The alignment of an estimate to the fixes, and its residual."""

    world_from_frame: Pose
    rmse: float  # m, horizontal


def gps_track(recording: Recording) -> GpsTrack | None:
    stream = recording.first_stream(GnssCalibration)
    if stream is None or recording.origin is None:
        return None
    geodetic = np.array([fix.geodetic for fix in stream]).reshape(-1, 3)
    usable = np.flatnonzero(np.isfinite(geodetic).all(axis=1))
    stamps, first = np.unique(stream.stamps[usable], return_index=True)
    if not len(stamps):
        return None
    antenna_world = recording.origin.to_world(geodetic[usable[first]])
    return GpsTrack(stamps, antenna_world, stream.calibration.body_from_sensor)


def pair_with_track(track: GpsTrack | None, estimate: Trajectory) -> Pairs:
    """Pair each fix with the antenna's estimated position, where the estimate has no gap."""
    if track is None:
        raise UndefinedError("the recording has no GPS fix")
    covered = is_covered(track.stamps, estimate.stamps, gaps_after(estimate.stamps))
    if not covered.any():
        raise UndefinedError(_TOO_FEW_FIXES)
    estimated = estimate.at(track.stamps[covered]).of_attached(track.body_from_antenna)
    measured = replace(estimated, positions=track.antenna_world[covered])
    return Pairs(measured, estimated, unscored=track.stamps[~covered])


def fit_to_track(pairs: Pairs) -> TrackFit:
    """Align the estimate to the fixes by translation and yaw.

    A full SE(3) fit would flip a mirrored track over and find no error.
    """
    if len(pairs) < 3:
        raise UndefinedError(_TOO_FEW_FIXES)
    measured, estimated = pairs.truth.positions, pairs.estimate.positions
    pose = fit_yaw(measured, estimated, pairs.weights)
    residuals = np.linalg.norm((pose.apply(estimated) - measured)[:, :2], axis=1)
    return TrackFit(pose, weighted_rms(residuals, pairs.weights))

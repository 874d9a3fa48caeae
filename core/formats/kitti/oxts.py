"""The OXTS navigation unit's rows, as the sensors of a wheeled vehicle and as the truth."""

from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from trailbed.core.arrays import Floats, Stamps, read_only
from trailbed.core.calibration import (
    GnssCalibration,
    ImuCalibration,
    PoseCalibration,
    WheelCalibration,
)
from trailbed.core.formats.true_velocities import are_filled_in
from trailbed.core.geodesy import GeodeticOrigin
from trailbed.core.measurements import GpsFix, ImuSample, Measurement, RtkPose, WheelSample
from trailbed.core.pose import Pose
from trailbed.core.recording import Recording, Stream, rate_of
from trailbed.core.trajectory import Trajectory

COLUMNS = 30
_GEODETIC, _ATTITUDE, _SPECIFIC_FORCE, _RATES = (slice(at, at + 3) for at in (0, 3, 11, 17))
_EAST_NORTH_UP_VELOCITY = [7, 6, 10]
_POSITION_ACCURACY = 23

_NOTE = "The oxts unit is both sensor and truth, so a filter's errors only test frames and units."


def recording_from_oxts(stamps: Stamps, rows: Floats) -> Recording:
    """The world frame's origin is the first fix."""
    read_only(rows)
    latitude, longitude, altitude = rows[0, _GEODETIC].tolist()
    origin = GeodeticOrigin(latitude=latitude, longitude=longitude, altitude=altitude)
    rotations = Rotation.from_euler("xyz", rows[:, _ATTITUDE].copy()).as_matrix()
    truth = Trajectory(stamps, origin.to_world(rows[:, _GEODETIC]), rotations)
    velocities = rows[:, _EAST_NORTH_UP_VELOCITY]
    if are_filled_in(velocities, truth):
        truth = replace(truth, velocities=velocities)

    # An IMU without a compass knows its heading only relative to where it was switched on.
    attitudes = rows[:, _ATTITUDE].copy()
    attitudes[:, 2] = np.angle(np.exp(1j * (attitudes[:, 2] - attitudes[0, 2])))
    read_only(attitudes)
    speeds = np.sum(rotations[:, :, 0] * velocities, axis=1)

    def imu(i: int) -> ImuSample:
        return ImuSample(int(stamps[i]), rows[i, _RATES], rows[i, _SPECIFIC_FORCE], attitudes[i])

    def wheels(i: int) -> WheelSample:
        return WheelSample(int(stamps[i]), float(speeds[i]))

    def gps(i: int) -> GpsFix:
        latitude, longitude, altitude = rows[i, _GEODETIC].tolist()
        covariance = np.eye(3) * rows[i, _POSITION_ACCURACY] ** 2
        return GpsFix(int(stamps[i]), latitude, longitude, altitude, covariance)

    def rtk(i: int) -> RtkPose:
        return RtkPose(int(stamps[i]), truth.pose(i))

    at_body, rate = Pose.identity(), rate_of(stamps)
    streams: dict[str, Stream[Measurement]] = {
        "imu": Stream(ImuCalibration(body_from_sensor=at_body, rate=rate), stamps, imu),
        "wheels": Stream(WheelCalibration(body_from_sensor=at_body, rate=rate), stamps, wheels),
        "gps": Stream(GnssCalibration(body_from_sensor=at_body, rate=rate), stamps, gps),
        "rtk": Stream(PoseCalibration(body_from_sensor=at_body, rate=rate), stamps, rtk),
    }
    return Recording(streams, origin, truth, notes=(_NOTE,))

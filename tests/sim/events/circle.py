"""A recording whose every value is known: 10 s on a circle, with stamps of the present century."""

import math

import numpy as np

from trailbed.core.calibration import (
    GnssCalibration,
    ImuCalibration,
    Pinhole,
    PoseCalibration,
    StereoCalibration,
    UncalibratedCamera,
    WheelCalibration,
)
from trailbed.core.formats.yaml_document import parse_yaml
from trailbed.core.geodesy import GeodeticOrigin
from trailbed.core.measurements import (
    CameraFrame,
    GpsFix,
    ImuSample,
    RtkPose,
    StereoFrame,
    WheelSample,
)
from trailbed.core.pose import Pose
from trailbed.core.recording import Recording, Stream
from trailbed.core.settings import Settings, validated
from trailbed.core.trajectory import Trajectory
from trailbed.sim.config import Events
from trailbed.sim.events.injection import inject

START = 1_700_000_000_123_456_789
SPEED, RADIUS, DURATION = 5.0, 20.0, 10
ORIGIN = GeodeticOrigin(latitude=49.0, longitude=8.4, altitude=110.0)
TEXTURE = np.random.default_rng(0).integers(0, 256, (48, 64, 3), dtype=np.uint8)


class _Listed(Settings):
    events: Events


def seconds(stamps):
    return (np.asarray(stamps) - START) / 1e9


def pose_at(time):
    angle = SPEED * time / RADIUS
    position = RADIUS * math.sin(angle), RADIUS * (1.0 - math.cos(angle)), 0.0
    return Pose.from_rpy(position, (0.0, 0.0, angle))


def _stream(kind, rate, make, phase=0, **more):
    stamps = START + np.arange(phase, DURATION * 10**9 + 1, 10**9 // rate)
    calibration = kind(body_from_sensor=Pose.identity(), rate=rate, **more)
    return Stream(calibration, stamps, lambda index: make(int(stamps[index])), delays=7)


def _imu(stamp):
    rate = SPEED / RADIUS
    attitude = np.array([0.0, 0.0, rate * seconds(stamp)])
    return ImuSample(stamp, np.array([0, 0, rate]), np.array([0, SPEED * rate, 9.8]), attitude)


def _fix(stamp):
    return GpsFix(stamp, *ORIGIN.to_geodetic(pose_at(seconds(stamp)).translation), np.eye(3))


def circle(grey=TEXTURE[..., 0], colour=TEXTURE):
    def camera(image):
        return Pinhole(image.shape[1], image.shape[0], 50.0, 50.0, 32.0, 24.0)

    streams = {
        "imu": _stream(ImuCalibration, 50, _imu),
        "wheels": _stream(WheelCalibration, 20, lambda t: WheelSample(t, SPEED, 0.1, 0.25)),
        "gps": _stream(GnssCalibration, 10, _fix),
        "rtk": _stream(PoseCalibration, 10, lambda t: RtkPose(t, pose_at(seconds(t)))),
        "stereo": _stream(
            StereoCalibration,
            10,
            lambda t: StereoFrame(t, grey, grey),
            phase=33_000_000,
            camera=camera(grey),
            baseline=0.2,
        ),
        "roof": _stream(
            UncalibratedCamera,
            5,
            lambda t: CameraFrame(t, colour, stream="roof"),
            camera=camera(colour),
        ),
    }
    stamps = streams["wheels"].stamps
    truth = Trajectory.from_poses(stamps, [pose_at(time) for time in seconds(stamps)])
    return Recording(streams, ORIGIN, truth)


CIRCLE = circle()


def injected(events, recording=CIRCLE, seed=0):
    """`events` is the inside of a YAML list."""
    listed = validated(_Listed, parse_yaml(f"events: [{events}]", "events")).events
    return inject(recording, listed, seed).recording

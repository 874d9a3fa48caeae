"""What sensors and estimators say. Several estimators share each one, so none may be changed."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from trailbed.core.arrays import Floats, Image, read_only
from trailbed.core.compute_time import shared_result
from trailbed.core.pose import Pose

Derived = TypeVar("Derived")


@dataclass(frozen=True, slots=True, eq=False)
class Measurement:
    stamp: int
    """When it was measured, in nanoseconds."""
    stream: str = field(default="", kw_only=True)
    """The sensor or estimator that it comes from."""


@dataclass(frozen=True, slots=True, eq=False)
class ImuSample(Measurement):
    """In the IMU's own axes."""

    angular_velocity: Floats
    """(3,), rad/s"""
    specific_force: Floats
    """(3,), m/s^2. At rest it points up."""
    attitude: Floats | None = None
    """Roll, pitch and yaw in radians. Yaw counts from the heading at power-on."""
    stream: str = field(default="imu", kw_only=True)


@dataclass(frozen=True, slots=True, eq=False)
class WheelSample(Measurement):
    speed: float
    """m/s along the sensor's x axis: the wheels' spin times their assumed radius."""
    steering_angle: float | None = None
    """rad, left positive, of a single front wheel in the bicycle model"""
    yaw_rate: float | None = None
    """rad/s about the sensor's z axis, where the wheels of both sides are compared"""
    stream: str = field(default="wheels", kw_only=True)


class FixType(StrEnum):
    """How a satellite receiver found its position, from worst to best."""

    AUTONOMOUS = "autonomous"
    DIFFERENTIAL = "differential"
    RTK_FLOAT = "rtk-float"
    RTK_FIXED = "rtk-fixed"


@dataclass(frozen=True, slots=True, eq=False)
class GpsFix(Measurement):
    """The antenna's position on WGS 84."""

    latitude: float
    """deg"""
    longitude: float
    """deg"""
    altitude: float
    """m, above the ellipsoid"""
    covariance: Floats
    """(3, 3), m^2, east-north-up, as the receiver reports it"""
    fix: FixType = FixType.AUTONOMOUS
    stream: str = field(default="gps", kw_only=True)

    @property
    def geodetic(self) -> Floats:
        """(3,): latitude, longitude and altitude, as `GeodeticOrigin.to_world` takes them."""
        return np.array([self.latitude, self.longitude, self.altitude])


@dataclass(frozen=True, slots=True, eq=False)
class StereoFrame(Measurement):
    """A grey pair with parallel axes, stamped at mid-exposure."""

    left: Image
    right: Image
    stream: str = field(default="stereo", kw_only=True)
    _derived: dict[Hashable, Any] = field(default_factory=dict, init=False, repr=False)

    def __post_init__(self) -> None:
        read_only(self.left)
        read_only(self.right)

    def shared(self, derive: Callable[..., Derived], *arguments: Hashable) -> Derived:
        """`derive(left, right, *arguments)`, computed once however many estimators ask."""
        compute = partial(derive, self.left, self.right, *arguments)
        return shared_result(self._derived, (derive, arguments), compute)


@dataclass(frozen=True, slots=True, eq=False)
class CameraFrame(Measurement):
    """A single camera's grey or RGB image, stamped at mid-exposure."""

    image: Image
    _derived: dict[Hashable, Any] = field(default_factory=dict, init=False, repr=False)

    def __post_init__(self) -> None:
        read_only(self.image)

    def shared(self, derive: Callable[..., Derived], *arguments: Hashable) -> Derived:
        """`derive(image, *arguments)`, computed once however many estimators ask."""
        compute = partial(derive, self.image, *arguments)
        return shared_result(self._derived, (derive, arguments), compute)


@dataclass(frozen=True, slots=True, eq=False)
class LidarScan(Measurement):
    """One sweep, stamped at its middle. `LidarCalibration` says where each beam points."""

    ranges: Floats
    """(beams, steps), float32, in metres. NaN where nothing came back."""


class Status(StrEnum):
    INITIALIZING = "initializing"
    TRACKING = "tracking"
    LOST = "lost"


class Revisit(NamedTuple):
    """The claim that the body is near a place where it has been on this drive."""

    earlier: int
    """The stamp at which it was there."""
    earlier_from_now: Pose


@dataclass(frozen=True, slots=True, eq=False)
class Estimate(Measurement):
    """Where an estimator takes the body to be at `stamp`."""

    pose: Pose | None
    """The estimator's frame from the body. It counts only while `status` is tracking."""
    covariance: Floats | None = None
    """(6, 6): position, then a small rotation, both along the axes of the estimator's frame."""
    status: Status = Status.TRACKING
    diagnostics: Mapping[str, float] | None = None
    """Named figures, such as a count of inliers, that the report plots over time."""
    revisit: Revisit | None = field(default=None, kw_only=True)
    velocity: Floats | None = field(default=None, kw_only=True)
    """(3,), m/s, of the body's origin along the axes of the estimator's frame"""

    @property
    def tracked_pose(self) -> Pose | None:
        return self.pose if self.status == Status.TRACKING else None


@dataclass(frozen=True, slots=True, eq=False)
class RtkPose(Estimate):
    fix: FixType = FixType.RTK_FIXED
    stream: str = field(default="rtk", kw_only=True)

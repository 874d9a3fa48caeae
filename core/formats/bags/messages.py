"""Each message type that is understood, as one row of numbers. `logs.rows` names most columns."""

import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, TypeAlias

Row: TypeAlias = Iterable[float]

LINEAR_VELOCITY, ANGULAR_VELOCITY = slice(-6, -3), slice(-3, None)
"""An Odometry's row is a pose's and then a twist's."""
PLANAR_TWIST = [-6, -5, -1]
"""The forward and the sideways speed, and the yaw rate."""
INFO_SIZE, INFO_BINNING, INFO_K, INFO_R = slice(0, 2), slice(2, 4), slice(4, 13), slice(13, 22)
INFO_P, INFO_D, INFO_MODEL = slice(22, 34), slice(34, 42), 42
DISTORTION_MODELS = ("", "plumb_bob", "radtan", "rational_polynomial", "equidistant", "fisheye")
FIRST_FISHEYE = DISTORTION_MODELS.index("equidistant")


class Layout(NamedTuple):
    row: Callable[[Any], Row]
    frame: Callable[[Any], str]
    """Of the part that is measured. Empty if the type does not name it."""


def _vector(vector: Any) -> Row:
    return vector.x, vector.y, vector.z


def _quaternion(quaternion: Any) -> Row:
    return quaternion.x, quaternion.y, quaternion.z, quaternion.w


def _imu(imu: Any) -> Row:
    return (
        *_vector(imu.angular_velocity),
        *_vector(imu.linear_acceleration),
        *_quaternion(imu.orientation),
        imu.angular_velocity_covariance[0],
        imu.linear_acceleration_covariance[0],
        imu.orientation_covariance[0],
    )


def _fix(fix: Any) -> Row:
    place = fix.latitude, fix.longitude, fix.altitude
    return *place, *fix.position_covariance, fix.status.status, fix.position_covariance_type


def _twist(twist: Any) -> Row:
    return *_vector(twist.linear), *_vector(twist.angular)


def _pose(pose: Any) -> Row:
    return *_vector(pose.position), *_quaternion(pose.orientation)


def _uncertain_pose(message: Any) -> Row:
    return *_pose(message.pose.pose), *message.pose.covariance.tolist()


def _odometry(odometry: Any) -> Row:
    return *_uncertain_pose(odometry), *_twist(odometry.twist.twist)


def _steering(joints: Any) -> Row:
    named = zip(joints.name, joints.position, strict=False)
    angles = [angle for name, angle in named if "steer" in name.lower()]
    return (sum(angles) / len(angles) if angles else math.nan,)


def _camera_info(info: Any) -> Row:
    # ROS 1 has these names in capitals.
    k, r, p, d = (getattr(info, name if hasattr(info, name) else name.upper()) for name in "krpd")
    model = info.distortion_model.lower()
    number = DISTORTION_MODELS.index(model) if model in DISTORTION_MODELS else -1
    sizes = info.width, info.height, info.binning_x, info.binning_y
    return *sizes, *k, *r, *p, *[*d, *[0.0] * 8][:8], number


def _nothing(message: Any) -> Row:
    """Large messages are read again when they are played."""
    return (0.0,)


def transform_row(transform: Any) -> Row:
    """Laid out as a pose."""
    return *_vector(transform.translation), *_quaternion(transform.rotation)


def _header_frame(message: Any) -> str:
    return message.header.frame_id


LAYOUTS = {
    "Imu": Layout(_imu, _header_frame),
    "NavSatFix": Layout(_fix, _header_frame),
    "Odometry": Layout(_odometry, lambda message: message.child_frame_id),
    "TwistStamped": Layout(lambda message: _twist(message.twist), _header_frame),
    "TwistWithCovarianceStamped": Layout(
        lambda message: _twist(message.twist.twist), _header_frame
    ),
    "PoseStamped": Layout(lambda message: _pose(message.pose), lambda message: ""),
    "PoseWithCovarianceStamped": Layout(_uncertain_pose, lambda message: ""),
    "Vector3Stamped": Layout(lambda message: _vector(message.vector), _header_frame),
    "JointState": Layout(_steering, _header_frame),
    "CameraInfo": Layout(_camera_info, _header_frame),
    **dict.fromkeys(("Image", "CompressedImage", "PointCloud2"), Layout(_nothing, _header_frame)),
}

"""Decodes ROS messages to rows of numbers (see `logs.rows`), images, intrinsics and points."""

import math
from collections.abc import Callable, Iterable
from operator import attrgetter
from pathlib import Path
from typing import Any, NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

from trailbed.core.arrays import Floats, Image, Points
from trailbed.core.calibration import Pinhole
from trailbed.core.errors import InputError
from trailbed.core.formats.images import check_image_size, decode_image
from trailbed.core.pose import Pose
from trailbed.core.undistortion import Lens

IMAGE_TYPES = ("Image", "CompressedImage")
# A twist takes the last six columns of its row. In an Odometry's it follows a pose.
LINEAR_VELOCITY = slice(-6, -3)
ANGULAR_VELOCITY = slice(-3, None)
PLANAR_TWIST = [-6, -5, -1]  # forward speed, lateral speed and yaw rate

_DISTORTION_MODELS = ("", "plumb_bob", "radtan", "rational_polynomial", "equidistant", "fisheye")
_FIRST_FISHEYE_MODEL = _DISTORTION_MODELS.index("equidistant")
# Each encoding's bytes per pixel, and its conversion to grey or RGB.
_ENCODINGS: dict[str, tuple[int, int | None]] = {
    "mono8": (1, None),
    "8uc1": (1, None),
    "mono16": (2, None),
    "rgb8": (3, None),
    "bgr8": (3, cv2.COLOR_BGR2RGB),
    "8uc3": (3, cv2.COLOR_BGR2RGB),
    "rgba8": (4, cv2.COLOR_RGBA2RGB),
    "bgra8": (4, cv2.COLOR_BGRA2RGB),
    "8uc4": (4, cv2.COLOR_BGRA2RGB),
    "bayer_rggb8": (1, cv2.COLOR_BayerRGGB2RGB),
    "bayer_bggr8": (1, cv2.COLOR_BayerBGGR2RGB),
    "bayer_gbrg8": (1, cv2.COLOR_BayerGBRG2RGB),
    "bayer_grbg8": (1, cv2.COLOR_BayerGRBG2RGB),
    "yuv422": (2, cv2.COLOR_YUV2RGB_UYVY),
    "uyvy": (2, cv2.COLOR_YUV2RGB_UYVY),
    "yuv422_yuy2": (2, cv2.COLOR_YUV2RGB_YUY2),
    "yuyv": (2, cv2.COLOR_YUV2RGB_YUY2),
}
_POINT_FIELD_FLOATS = {7: "f4", 8: "f8"}

xyz = attrgetter("x", "y", "z")
xyzw = attrgetter("x", "y", "z", "w")


class CameraInfo(NamedTuple):
    """What a CameraInfo states about the images that are read."""

    lens: Lens
    camera_from_rectified: Pose
    offset: float  # m, to the right of the pair's first camera


def _imu(imu: Any) -> Iterable[float]:
    values = *xyz(imu.angular_velocity), *xyz(imu.linear_acceleration), *xyzw(imu.orientation)
    variances = imu.angular_velocity_covariance[0], imu.linear_acceleration_covariance[0]
    return *values, *variances, imu.orientation_covariance[0]


def _fix(fix: Any) -> Iterable[float]:
    geodetic = fix.latitude, fix.longitude, fix.altitude
    return *geodetic, *fix.position_covariance, fix.status.status, fix.position_covariance_type


def _twist(twist: Any) -> Iterable[float]:
    return *xyz(twist.linear), *xyz(twist.angular)


def _pose(pose: Any) -> Iterable[float]:
    return *xyz(pose.position), *xyzw(pose.orientation)


def _pose_with_covariance(message: Any) -> Iterable[float]:
    return *_pose(message.pose.pose), *message.pose.covariance.tolist()


def _steering(joints: Any) -> Iterable[float]:
    named = zip(joints.name, joints.position, strict=False)
    angles = [angle for name, angle in named if "steer" in name.lower()]
    return (sum(angles) / len(angles) if angles else math.nan,)


def _camera_info(info: Any) -> Iterable[float]:
    # ROS 1 has these names in capitals.
    k, r, p, d = (getattr(info, name if hasattr(info, name) else name.upper()) for name in "krpd")
    model = info.distortion_model.lower()
    number = _DISTORTION_MODELS.index(model) if model in _DISTORTION_MODELS else -1
    sizes = info.width, info.height, info.binning_x, info.binning_y
    return *sizes, *k, *r, *p, *[*d, *[0.0] * 8][:8], number


ROW_DECODERS: dict[str, Callable[[Any], Iterable[float]]] = {
    "Imu": _imu,
    "NavSatFix": _fix,
    "Odometry": lambda message: (*_pose_with_covariance(message), *_twist(message.twist.twist)),
    "TwistStamped": lambda message: _twist(message.twist),
    "TwistWithCovarianceStamped": lambda message: _twist(message.twist.twist),
    "PoseStamped": lambda message: _pose(message.pose),
    "PoseWithCovarianceStamped": _pose_with_covariance,
    "Vector3Stamped": lambda message: xyz(message.vector),
    "JointState": _steering,
    "CameraInfo": _camera_info,
    # Large messages are read again when they are played.
    **dict.fromkeys((*IMAGE_TYPES, "PointCloud2"), lambda _: (0.0,)),
}


def frame_of(message: Any, message_type: str) -> str:
    """Return the frame that a message measures, or "" if its type does not name it."""
    if message_type == "Odometry":
        return message.child_frame_id
    return "" if message_type.startswith("Pose") else message.header.frame_id


def camera_info_of(row: Floats, is_rectified: bool, topic: str, bag: Path) -> CameraInfo | None:
    """Decode a CameraInfo's row. It is None for the zeros of a camera that was never calibrated."""
    size, binning, k, r, p, distortion, (model,) = np.split(row, [2, 4, 13, 22, 34, 42])
    matrix, rotation, projection = k.reshape(3, 3), r.reshape(3, 3), p.reshape(3, 4)
    if is_rectified and projection[0, 0]:
        matrix, rotation = projection, np.zeros((3, 3))
    if not is_rectified and model < 0 and distortion.any():
        raise InputError(f"the distortion model on {topic} is not known", bag)
    width, height = (size // binning.clip(1.0)).astype(np.int64).tolist()
    intrinsics = matrix[[0, 1, 0, 1], [0, 1, 2, 2]] / np.tile(binning.clip(1.0), 2)
    lens = Lens(Pinhole(width, height, *intrinsics.tolist()))
    if not is_rectified:
        lens = Lens(lens.camera, tuple(distortion.tolist()), bool(model >= _FIRST_FISHEYE_MODEL))
    if not lens.is_valid:
        return None
    # A single camera may leave the rectifying rotation at zero.
    is_rotation = (np.abs(rotation) <= 1.01).all() and np.linalg.det(rotation) > 0.9
    rotation = Rotation.from_matrix(rotation.copy()).as_matrix() if is_rotation else np.eye(3)
    offset = -projection[0, 3] / projection[0, 0] if projection[0, 0] > 0.0 else 0.0
    return CameraInfo(lens, Pose(rotation.T, np.zeros(3)), float(offset))


def is_camera_image(message: Any) -> bool:
    """Tell a camera's image from a depth image or from video."""
    if hasattr(message, "format"):
        return not any(
            word in message.format.lower() for word in ("depth", "h26", "16uc1", "32fc1")
        )
    return message.encoding.lower() in _ENCODINGS


def image_of(message: Any, source: str) -> Image:
    """Decode an Image or a CompressedImage to grey or RGB. `source` names it in an error."""
    if hasattr(message, "format"):
        image = decode_image(message.data.tobytes(), source)
        encoding = message.format.lower().partition(";")[0].strip()
        is_bayer = encoding in _ENCODINGS and encoding.startswith("bayer") and image.ndim == 2
        return _convert_colour(image, encoding, source) if is_bayer else image
    if (encoding := message.encoding.lower()) not in _ENCODINGS:
        raise InputError(f'has the encoding "{encoding[:40]}", which is not read', source)
    check_image_size((message.width, message.height), source)
    size = _ENCODINGS[encoding][0]
    pixels = _unpadded_rows(message, message.step, size, source).reshape(message.height, -1, size)
    if not pixels.size:
        raise InputError("is an empty image", source)
    if size == 1 or encoding == "mono16":
        pixels = pixels[:, :, 0 if message.is_bigendian else -1]
    return _convert_colour(np.array(pixels), encoding, source)


def points_of(cloud: Any, source: str) -> Points:
    """Decode the x, y and z of a PointCloud2. `source` names it in an error."""
    fields, size = {field.name.lower(): field for field in cloud.fields}, cloud.point_step
    if not (count := cloud.width * cloud.height):
        return np.empty((0, 3))
    if not all(axis in fields and fields[axis].datatype in _POINT_FIELD_FLOATS for axis in "xyz"):
        raise InputError("has no x, y and z of floating-point numbers", source)
    # Some publishers leave the length of a row at zero, or at that of a larger cloud.
    row_step = cloud.row_step if cloud.height > 1 and cloud.row_step else cloud.width * size
    points, columns = _unpadded_rows(cloud, row_step, size, source).reshape(count, size), []
    for field in (fields[axis] for axis in "xyz"):
        dtype = np.dtype((">" if cloud.is_bigendian else "<") + _POINT_FIELD_FLOATS[field.datatype])
        if field.offset + dtype.itemsize > size:
            raise InputError(f"is damaged: its {field.name} lies outside of a point", source)
        columns.append(points[:, field.offset : field.offset + dtype.itemsize].copy().view(dtype))
    return np.hstack(columns)


def _unpadded_rows(message: Any, step: int, size: int, source: str) -> NDArray[np.uint8]:
    if step < message.width * size or not 0 < step * message.height <= len(message.data):
        shape = f"{message.width}x{message.height}"
        raise InputError(f"is damaged: its {len(message.data):,} bytes do not fill {shape}", source)
    return message.data[: step * message.height].reshape(-1, step)[:, : message.width * size]


def _convert_colour(pixels: Image, encoding: str, source: str) -> Image:
    if (conversion := _ENCODINGS[encoding][1]) is None:
        return pixels
    try:
        return np.asarray(cv2.cvtColor(pixels, conversion), np.uint8)
    except cv2.error:
        raise InputError(f"has a size that {encoding} cannot have", source) from None

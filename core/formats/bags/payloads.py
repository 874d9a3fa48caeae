"""The pixels of an image message, and the points of a cloud."""

from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from trailbed.core.arrays import Image, Points
from trailbed.core.errors import InputError
from trailbed.core.formats.images import MAX_SIDE, decode_image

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
"""Each one's bytes in a pixel, and how it becomes grey or RGB."""
_FLOATS = {7: "f4", 8: "f8"}
"""By PointField's numbers."""


def is_picture(message: Any) -> bool:
    """And no depth image, or video."""
    if hasattr(message, "encoding"):
        return message.encoding.lower() in _ENCODINGS
    return not any(word in message.format.lower() for word in ("depth", "h26", "16uc1", "32fc1"))


def image_of(message: Any, source: str) -> Image:
    if not hasattr(message, "encoding"):
        image = decode_image(message.data.tobytes(), source)
        encoding = message.format.lower().partition(";")[0].strip()
        is_mosaic = encoding in _ENCODINGS and encoding.startswith("bayer") and image.ndim == 2
        return _converted(image, encoding, source) if is_mosaic else image
    if (encoding := message.encoding.lower()) not in _ENCODINGS:
        raise InputError(f'has the encoding "{encoding[:40]}", which is not read', source)
    if max(message.width, message.height) > MAX_SIDE:
        raise InputError(f"has a side of more than {MAX_SIDE:,} pixels, which is the limit", source)
    size = _ENCODINGS[encoding][0]
    pixels = _rows(message, message.step, size, source).reshape(message.height, -1, size)
    if not pixels.size:
        raise InputError("is an empty image", source)
    if size == 1 or encoding == "mono16":
        pixels = pixels[:, :, 0 if message.is_bigendian else -1]
    return _converted(np.array(pixels), encoding, source)


def points_of(cloud: Any, source: str) -> Points:
    fields = {field.name.lower(): field for field in cloud.fields}
    if not cloud.width * cloud.height:
        return np.empty((0, 3))
    if not all(axis in fields and fields[axis].datatype in _FLOATS for axis in "xyz"):
        raise InputError("has no x, y and z of floating-point numbers", source)
    # Some publishers leave the length of a row at zero, or at that of a larger cloud.
    row_step = cloud.row_step if cloud.height > 1 else cloud.width * cloud.point_step
    rows = _rows(cloud, row_step or cloud.width * cloud.point_step, cloud.point_step, source)
    points, columns = rows.reshape(cloud.width * cloud.height, cloud.point_step), []
    for field in (fields[axis] for axis in "xyz"):
        kind = np.dtype((">" if cloud.is_bigendian else "<") + _FLOATS[field.datatype])
        if field.offset + kind.itemsize > cloud.point_step:
            raise InputError(f"is damaged: its {field.name} lies outside of a point", source)
        columns.append(points[:, field.offset : field.offset + kind.itemsize].copy().view(kind))
    return np.hstack(columns)


def _rows(message: Any, step: int, size: int, source: str) -> NDArray[np.uint8]:
    """The bytes of each row, without its padding."""
    if (
        step < message.width * size
        or len(message.data) < step * message.height
        or not step * message.height
    ):
        shape = f"{message.width}x{message.height}"
        raise InputError(f"is damaged: its {len(message.data):,} bytes do not fill {shape}", source)
    return message.data[: step * message.height].reshape(-1, step)[:, : message.width * size]


def _converted(pixels: Image, encoding: str, source: str) -> Image:
    if (conversion := _ENCODINGS[encoding][1]) is None:
        return pixels
    try:
        return np.asarray(cv2.cvtColor(pixels, conversion), np.uint8)
    except cv2.error:
        raise InputError(f"has a size that {encoding} cannot have", source) from None

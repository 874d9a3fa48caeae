"""Raster images for the report."""

import base64

import cv2
import numpy as np

from trailbed.core.arrays import Floats, Image
from trailbed.core.recording import Recording
from trailbed.core.time import NANOSECONDS

_THUMBNAIL_WIDTH = 512


def data_url(image: Image) -> str:
    pixels = image if image.ndim == 2 else image[..., ::-1]
    _, encoded = cv2.imencode(".jpeg", pixels, [cv2.IMWRITE_JPEG_QUALITY, 88])
    return f"data:image/jpeg;base64,{base64.b64encode(encoded.tobytes()).decode()}"


def thumbnail_url(image: Image) -> str:
    scale = min(_THUMBNAIL_WIDTH / image.shape[1], 1.0)
    resized = cv2.resize(image, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)
    return data_url(np.asarray(resized, dtype=np.uint8))


def moment(recording: Recording, stamp: int) -> str:
    """A frame's caption: its time, and the events that held."""
    events = [event.kind for event in recording.episodes if event.start <= stamp <= event.end]
    return ", ".join([f"{(stamp - recording.span[0]) / NANOSECONDS:.1f} s", *events])


def colour_scale(shares: Floats) -> Image:
    """From blue at 0 to red at 1, as RGB in a new last axis."""
    levels = (np.clip(np.nan_to_num(shares), 0.0, 1.0) * 225.0 + 20.0).astype(np.uint8)
    colours = cv2.applyColorMap(np.arange(256, dtype=np.uint8)[None], cv2.COLORMAP_TURBO)
    return np.asarray(colours[0, :, ::-1], dtype=np.uint8)[levels]


def disparity_picture(disparity: Floats, largest: float) -> Image:
    """Near is red, far is blue and unknown is black."""
    picture = colour_scale(np.sqrt(np.maximum(disparity, 0.0) / largest))
    picture[np.isnan(disparity)] = 0
    return picture

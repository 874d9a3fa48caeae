"""Raster images for the report and the animation: colour maps, thumbnails and captions."""

import base64

import cv2
import numpy as np

from trailbed.core.arrays import Floats, Image
from trailbed.core.recording import Recording
from trailbed.core.time import NANOSECONDS

_THUMBNAIL_WIDTH = 512  # px


def data_url(image: Image) -> str:
    """Encode a grey or RGB image as a JPEG data URL."""
    pixels = image if image.ndim == 2 else image[..., ::-1]
    _, encoded = cv2.imencode(".jpeg", pixels, [cv2.IMWRITE_JPEG_QUALITY, 88])
    return f"data:image/jpeg;base64,{base64.b64encode(encoded.tobytes()).decode()}"


def thumbnail_url(image: Image) -> str:
    """Downscale an image for the report, and encode it as a data URL."""
    scale = min(_THUMBNAIL_WIDTH / image.shape[1], 1.0)
    resized = cv2.resize(image, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)
    return data_url(np.asarray(resized, dtype=np.uint8))


def frame_caption(recording: Recording, stamp: int) -> str:
    """Give a frame's time, and the events that were active then."""
    events = [event.kind for event in recording.episodes if event.start <= stamp <= event.end]
    return ", ".join([f"{(stamp - recording.span[0]) / NANOSECONDS:.1f} s", *events])


def colour_scale(values: Floats) -> Image:
    """Map values to the Turbo colours, from blue at 0 to red at 1, as RGB in a new last axis."""
    levels = (np.clip(np.nan_to_num(values), 0.0, 1.0) * 225.0 + 20.0).astype(np.uint8)
    colours = cv2.applyColorMap(np.arange(256, dtype=np.uint8)[None], cv2.COLORMAP_TURBO)
    return np.asarray(colours[0, :, ::-1], dtype=np.uint8)[levels]


def disparity_image(disparity: Floats, max_disparity: float) -> Image:
    """Colour a disparity map: near is red, far is blue and unknown is black."""
    image = colour_scale(np.sqrt(np.maximum(disparity, 0.0) / max_disparity))
    image[np.isnan(disparity)] = 0
    return image

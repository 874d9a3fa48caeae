"""Image files."""

from pathlib import Path
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from trailbed.core.arrays import Image
from trailbed.core.errors import InputError
from trailbed.core.formats.text import MEGABYTE, read_bytes

MAX_BYTES = 200 * MEGABYTE
_PNG_START, _PNG_END = b"\x89PNG", b"IEND"


def read_grey(path: Path) -> Image:
    return _decoded(path, cv2.IMREAD_GRAYSCALE)


def read_image(path: Path) -> Image:
    """Grey or RGB, as the file has it."""
    image = _decoded(path, cv2.IMREAD_ANYCOLOR)
    return image if image.ndim == 2 else np.ascontiguousarray(image[..., ::-1])


def read_full_grey(path: Path) -> NDArray[Any]:
    """With as many bits as the file has."""
    return _decoded(path, cv2.IMREAD_ANYDEPTH)


def _decoded(path: Path, flags: int) -> NDArray[Any]:
    # Decoding from bytes works for any file name; OpenCV's own reader does not on Windows.
    content = read_bytes(path, MAX_BYTES)
    # libpng would print its own complaint about a cut-off file.
    is_cut_off = not content or (content.startswith(_PNG_START) and _PNG_END not in content)
    try:
        encoded = np.frombuffer(content, np.uint8)
        image = None if is_cut_off else cv2.imdecode(encoded, flags)
    except cv2.error:
        image = None
    if image is None:
        raise InputError("is damaged or not an image", path)
    return image


def write_png(path: Path, image: Image) -> None:
    _, encoded = cv2.imencode(".png", image if image.ndim == 2 else image[..., ::-1])
    path.write_bytes(encoded.tobytes())

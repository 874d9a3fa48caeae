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
MAX_SIDE = 16_384
"""px"""
_PNG_START, _PNG_END, _JPEG_START = b"\x89PNG", b"IEND", b"\xff\xd8"
_JPEG_FRAMES = range(0xC0, 0xC3)


def read_grey(path: Path) -> Image:
    return _decoded(path, cv2.IMREAD_GRAYSCALE)


def read_image(path: Path) -> Image:
    """Grey or RGB, as the file has it."""
    return decode_image(read_bytes(path, MAX_BYTES), path)


def decode_image(content: bytes, source: Path | str) -> Image:
    image = _from_bytes(content, cv2.IMREAD_ANYCOLOR, source)
    return image if image.ndim == 2 else np.ascontiguousarray(image[..., ::-1])


def read_full_grey(path: Path) -> NDArray[Any]:
    """With as many bits as the file has."""
    return _decoded(path, cv2.IMREAD_ANYDEPTH)


def _decoded(path: Path, flags: int) -> NDArray[Any]:
    # Decoding from bytes works for any file name; OpenCV's own reader does not on Windows.
    return _from_bytes(read_bytes(path, MAX_BYTES), flags, path)


def _from_bytes(content: bytes, flags: int, source: Path | str) -> NDArray[Any]:
    _refuse_if_huge(_stated_size(content), source)
    # libpng would print its own complaint about a cut-off file.
    is_cut_off = not content or (content.startswith(_PNG_START) and _PNG_END not in content)
    try:
        encoded = np.frombuffer(content, np.uint8)
        image = None if is_cut_off else cv2.imdecode(encoded, flags)
    except cv2.error:
        image = None
    if image is None:
        raise InputError("is damaged or not an image", source)
    _refuse_if_huge(image.shape[:2], source)
    return image


def _stated_size(content: bytes) -> tuple[int, ...]:
    """Of a PNG or a JPEG, which may be small on disk and yet fill the memory."""
    if content.startswith(_PNG_START):
        return int.from_bytes(content[16:20]), int.from_bytes(content[20:24])
    at = 2
    while content.startswith(_JPEG_START) and at + 9 < len(content) and content[at] == 0xFF:
        if content[at + 1] in _JPEG_FRAMES:
            return int.from_bytes(content[at + 5 : at + 7]), int.from_bytes(
                content[at + 7 : at + 9]
            )
        at += 2 + int.from_bytes(content[at + 2 : at + 4])
    return ()


def _refuse_if_huge(size: tuple[int, ...], source: Path | str) -> None:
    if (side := max(size, default=0)) > MAX_SIDE:
        raise InputError(f"has a side of {side:,} pixels, and the limit is {MAX_SIDE:,}", source)


def write_png(path: Path, image: Image) -> None:
    _, encoded = cv2.imencode(".png", image if image.ndim == 2 else image[..., ::-1])
    path.write_bytes(encoded.tobytes())


def to_grey(image: Image) -> Image:
    return image if image.ndim == 2 else np.asarray(cv2.cvtColor(image, cv2.COLOR_RGB2GRAY))

"""`trailbed disparity`"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from trailbed.core.arrays import Image
from trailbed.core.errors import InputError
from trailbed.core.formats.images import read_full_grey
from trailbed.core.runtime.atomic_output import write_files
from trailbed.core.runtime.threads import library_threads
from trailbed.scenarios.overrides import assigned
from trailbed.system.stereo import DisparitySettings, disparity

_PER_PIXEL = 256
_LARGEST = np.iinfo(np.uint16).max
_SUSPICIOUSLY_FEW = 0.1


def write_disparity(left: Path, right: Path, out: Path, assignments: Sequence[str]) -> None:
    """As KITTI stores disparity: 16 bits, pixels times 256, and 0 where it is unknown."""
    settings = assigned(DisparitySettings, assignments)
    if settings.max_disparity > _LARGEST // _PER_PIXEL:
        raise InputError("a PNG holds disparities of up to 255", "--set max_disparity")
    if out.suffix.lower() != ".png":
        raise InputError("must end in .png", out)
    images = _in_eight_bits([read_full_grey(left), read_full_grey(right)])
    if out.exists() and any(map(out.samefile, (left, right))):
        raise InputError("is one of the pair, and would be lost", out)
    try:
        with library_threads():
            found = disparity(images[0], images[1], settings)
    except InputError as error:
        raise InputError(error.problem, f"{left} and {right}") from None
    # A point at infinity is known, so it must not become 0.
    values = np.nan_to_num(np.clip(np.rint(found * _PER_PIXEL), 1, _LARGEST)).astype(np.uint16)
    write_files({out: cv2.imencode(".png", values)[1].tobytes()})
    print(f"{out}: {np.mean(values > 0):.0%} of the pixels have a disparity")
    if np.mean(values > 0) < _SUSPICIOUSLY_FEW:
        print("That is few. Is the pair rectified, and is the left image the first?")


def _in_eight_bits(images: list[NDArray[Any]]) -> list[Image]:
    """A file of 16 bits often holds only 10 or 12, so the brightest pixel sets the scale."""
    deep = [np.nan_to_num(image, posinf=0.0).max() for image in images if image.dtype != np.uint8]
    scale = 255.0 / (float(max(deep, default=0.0)) or 1.0)
    return [
        image if image.dtype == np.uint8 else np.asarray(cv2.convertScaleAbs(image, alpha=scale))
        for image in images
    ]

"""Dense disparity of a rectified pair. Estimators share it: `frame.shared(disparity, settings)`."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from trailbed.core.arrays import Floats, Image, read_only
from trailbed.core.errors import InputError
from trailbed.core.settings import Unit
from trailbed.system.stereo.elas.matching import match_elas
from trailbed.system.stereo.elas.settings import ElasSettings
from trailbed.system.stereo.sgbm import match_sgbm

SMALLEST_SIDE, LARGEST_SIDE = 16, 8192
"""px"""


class DisparitySettings(ElasSettings):
    matcher: Literal["elas", "sgbm"] = Field(
        "elas", description="The dense matcher. sgbm heeds only max_disparity."
    )
    max_disparity: Annotated[int, Unit("px")] = Field(
        255, ge=4, le=500, description="Largest disparity that is looked for."
    )


def disparity(left: Image, right: Image, settings: DisparitySettings | None = None) -> Floats:
    """For each left pixel, how many pixels further left its match is: float32, NaN if unknown."""
    settings = settings or DisparitySettings()
    _check_pair(left, right)
    if settings.matcher == "sgbm":
        return read_only(match_sgbm(left, right, settings.max_disparity))
    return read_only(match_elas(left, right, settings.max_disparity, settings))


def _check_pair(left: Image, right: Image) -> None:
    if any(image.ndim != 2 or image.dtype != np.uint8 for image in (left, right)):
        raise InputError("stereo matching needs grey images of 8 bits")
    size, other = (f"{image.shape[1]}x{image.shape[0]}" for image in (left, right))
    if size != other:
        raise InputError(f"the images of a pair differ in size: {size} and {other}")
    if min(left.shape) < SMALLEST_SIDE or max(left.shape) > LARGEST_SIDE:
        raise InputError(
            f"images of {size} cannot be matched: "
            f"each side needs from {SMALLEST_SIDE} to {LARGEST_SIDE} pixels"
        )

"""Dense disparity of a rectified pair. Estimators share it: `frame.shared(disparity, settings)`."""

import numpy as np

from trailbed.core.arrays import Floats, Image, read_only
from trailbed.core.errors import InputError
from trailbed.system.stereo.settings import DisparitySettings

_MIN_SIDE = 16  # px
_MAX_SIDE = 8192  # px


def disparity(left: Image, right: Image, settings: DisparitySettings | None = None) -> Floats:
    """Return the left image's disparity in pixels: float32, and NaN where unknown."""
    # Imported on use, so that a run without dense stereo does not load the matchers.
    from trailbed.system.stereo.elas.pipeline import match_elas
    from trailbed.system.stereo.sgbm import match_sgbm

    if any(image.ndim != 2 or image.dtype != np.uint8 for image in (left, right)):
        raise InputError("stereo matching needs grey images of 8 bits")
    size, other = (f"{image.shape[1]}x{image.shape[0]}" for image in (left, right))
    if size != other:
        raise InputError(f"the images of a pair differ in size: {size} and {other}")
    if min(left.shape) < _MIN_SIDE or max(left.shape) > _MAX_SIDE:
        sides = f"from {_MIN_SIDE} to {_MAX_SIDE} pixels"
        raise InputError(f"images of {size} cannot be matched: each side needs {sides}")
    settings = settings or DisparitySettings()
    if settings.matcher == "sgbm":
        return read_only(match_sgbm(left, right, settings.max_disparity))
    return read_only(match_elas(left, right, settings))

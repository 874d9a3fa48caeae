"""`trailbed disparity` matches a stereo pair, and writes the disparity in KITTI's PNG format."""

from pathlib import Path
from typing import Annotated

import typer

from trailbed.core.errors import InputError

_LEVELS_PER_PIXEL = 256
_MAX_LEVEL = 2**16 - 1
_MIN_DENSITY = 0.1  # Below this, the pair is probably swapped or not rectified.


def disparity(
    left: Annotated[Path, typer.Argument(help="The left image of a rectified pair.")],
    right: Annotated[Path, typer.Argument(help="The right image.")],
    out: Annotated[
        Path, typer.Option(metavar="FILE.png", help="16 bits: pixels times 256, 0 where unknown.")
    ],
    assignments: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="Change a setting: max_disparity=128."),
    ] = None,
) -> None:
    """Compute the disparity of a stereo pair, with ELAS."""
    import cv2
    import numpy as np

    from trailbed.core.formats.images import read_full_grey
    from trailbed.core.runtime.atomic_output import write_files
    from trailbed.core.runtime.threads import library_threads
    from trailbed.scenarios.engine.config.overrides import assigned
    from trailbed.system import stereo

    settings = assigned(stereo.DisparitySettings, assignments or [])
    if settings.max_disparity > _MAX_LEVEL // _LEVELS_PER_PIXEL:
        raise InputError("a PNG holds disparities of up to 255", "--set max_disparity")
    if out.suffix.lower() != ".png":
        raise InputError("must end in .png", out)
    pair = [read_full_grey(left), read_full_grey(right)]
    if out.exists() and any(map(out.samefile, (left, right))):
        raise InputError("is one of the pair, and would be lost", out)
    # A 16-bit file often holds only 10 or 12, so the brightest pixel sets the scale to 8 bits.
    peaks = [np.nan_to_num(image, posinf=0.0).max() for image in pair if image.dtype != np.uint8]
    scale = 255.0 / (float(max(peaks, default=0.0)) or 1.0)
    pair = [i if i.dtype == np.uint8 else cv2.convertScaleAbs(i, alpha=scale) for i in pair]
    try:
        with library_threads():
            pixels = stereo.disparity(pair[0], pair[1], settings)
    except InputError as error:
        raise InputError(error.problem, f"{left} and {right}") from None
    # A point at infinity is known, so it must not become 0.
    levels = np.nan_to_num(np.clip(np.rint(pixels * _LEVELS_PER_PIXEL), 1, _MAX_LEVEL))
    write_files({out: cv2.imencode(".png", levels.astype(np.uint16))[1].tobytes()})
    print(f"{out}: {np.mean(levels > 0):.0%} of the pixels have a disparity")
    if np.mean(levels > 0) < _MIN_DENSITY:
        print("That is few. Is the pair rectified, and is the left image the first?")

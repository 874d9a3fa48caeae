"""What ELAS compares: Sobel responses, laid out for kernels that read 16 pixels at once."""

from typing import NamedTuple, TypeAlias

import cv2
import numpy as np
from numpy.typing import NDArray

from trailbed.core.arrays import Image
from trailbed.core.jit.kernel import kernel

Shorts: TypeAlias = NDArray[np.int16]

GAIN = 4
"""Sobel's response to a step of one grey level."""
STRONGEST = 31
"""Responses are clipped, or an object's outline would outweigh the texture behind it."""
_MARGIN_ROWS, _MARGIN_COLUMNS = 20, 24
"""Room for a window round a tile that hangs over the image's edge."""


class Gradients(NamedTuple):
    values: Shorts
    """Flat. Each row of horizontal responses is followed by the row of vertical ones."""
    to_vertical: int
    to_next_row: int
    width: int
    height: int


def gradients_of(image: Image) -> Gradients:
    height, width = image.shape
    padded = np.zeros((height + 2 * _MARGIN_ROWS, 2, width + 2 * _MARGIN_COLUMNS), np.int16)
    inner = padded[_MARGIN_ROWS:-_MARGIN_ROWS, :, _MARGIN_COLUMNS:-_MARGIN_COLUMNS]
    for axis, responses in enumerate(cv2.spatialGradient(image)):
        np.clip(responses, np.int16(-STRONGEST), np.int16(STRONGEST), out=inner[:, axis])
    return Gradients(padded.ravel(), padded.shape[2], 2 * padded.shape[2], width, height)


@kernel(inline=True)
def place_of(gradients: Gradients, row: int, column: int) -> int:
    return (row + _MARGIN_ROWS) * gradients.to_next_row + column + _MARGIN_COLUMNS

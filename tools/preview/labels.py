"""Text labels that are legible on any background."""

import cv2
import numpy as np

from trailbed.core.arrays import Image

INK = (35, 35, 35)
PAPER = (255, 255, 255)
_FONT = cv2.FONT_HERSHEY_SIMPLEX
_SCALE = 0.55
_PADDING = 5  # px


def draw_label(picture: Image, text: str, at: tuple[float, float], centred: bool = True) -> None:
    """Draw text on a white box. `at` is the box's centre, or else the middle of its left side."""
    size = np.array(cv2.getTextSize(text, _FONT, _SCALE, 1)[0])
    top_left = np.rint(at - size * [0.5 * centred, 0.5]).astype(int)
    corners = (top_left - _PADDING).tolist(), (top_left + size + _PADDING).tolist()
    cv2.rectangle(picture, *corners, PAPER, cv2.FILLED)
    baseline = int(top_left[0]), int(top_left[1] + size[1] - 2)
    cv2.putText(picture, text, baseline, _FONT, _SCALE, INK, 1, cv2.LINE_AA)

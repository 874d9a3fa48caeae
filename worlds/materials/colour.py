"""Colour spaces: linear RGB, the spectral bands of an image, and sRGB encoding."""

from typing import TypeAlias

import numpy as np

from trailbed.core.arrays import Floats, Image

Colour: TypeAlias = tuple[float, float, float]  # mean reflectance in linear RGB
Band: TypeAlias = tuple[float, float, float]  # an image channel's RGB weights, which sum to 1

GREY: Band = (0.2126, 0.7152, 0.0722)  # luminance, by ITU-R BT.709
RGB: tuple[Band, ...] = ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0))


def in_band(colour: Colour, band: Band) -> float:
    """Return a colour's albedo in one band."""
    return band[0] * colour[0] + band[1] * colour[1] + band[2] * colour[2]


def to_srgb(linear: Floats) -> Image:
    """Encode linear values from 0 to 1 as 8-bit sRGB, by IEC 61966-2-1."""
    values = np.clip(linear, 0.0, 1.0)
    encoded = np.where(values <= 0.0031308, 12.92 * values, 1.055 * values ** (1 / 2.4) - 0.055)
    return np.rint(255.0 * encoded).astype(np.uint8)

"""Filtered texture look-ups.

A look-up blends two mip levels. Where a pixel's footprint is long, as on the ground ahead, it
averages several taps along that length instead of blurring across it.
"""

import math
from typing import NamedTuple

from numpy import float32 as f32

from trailbed.core.jit.kernel import kernel
from trailbed.core.jit.simd.lanes import Lanes, floats, maximum, minimum, power_of_two_below
from trailbed.sim.render.atlas import MEAN_TEXEL, Texture, bilinear

_TEXELS_PER_PIXEL = 1.0


class Footprint(NamedTuple):
    """Pixels as they lie on a surface, in its texture coordinates."""

    u: Lanes
    v: Lanes
    long_u: Lanes
    long_v: Lanes
    """The longer axis."""
    length: Lanes
    width: Lanes


class Layer(NamedTuple):
    """How a texture is laid on a surface's coordinates."""

    span: f32
    cos: f32
    sin: f32
    """Both are scaled to textures per unit."""
    shift_u: f32
    shift_v: f32
    taps: int


def layer(span: float, turn: float, origin: tuple[float, float], taps: int) -> Layer:
    """A texture that is `span` units wide, for coordinates that count from `origin`."""
    cos, sin, (x, y) = math.cos(turn) / span, math.sin(turn) / span, origin
    # Whole textures are dropped here, where there are digits to spare.
    shift_u, shift_v = (cos * x - sin * y) % 1.0, (sin * x + cos * y) % 1.0
    return Layer(f32(span), f32(cos), f32(sin), f32(shift_u), f32(shift_v), taps)


AS_GIVEN = layer(1.0, 0.0, (0.0, 0.0), taps=1)


@kernel(inline=True)
def look_up(texture: Texture, spot: Footprint, layer: Layer) -> Lanes:
    """The texture's value at each pixel. Its mean is 1."""
    cos, sin = layer.cos, layer.sin
    u, v = cos * spot.u - sin * spot.v + layer.shift_u, sin * spot.u + cos * spot.v + layer.shift_v
    long_u, long_v = cos * spot.long_u - sin * spot.long_v, sin * spot.long_u + cos * spot.long_v

    wanted = _TEXELS_PER_PIXEL * layer.span / maximum(spot.width, spot.length / layer.taps)
    wanted = minimum(maximum(wanted, 1.0), 0.999 * texture.size)
    side = power_of_two_below(wanted)
    finer_share = wanted / side - 1.0

    total, share, taps = floats(0.0), 1.0 - finer_share, (layer.taps + 1) // 2
    for _ in range(2):
        step = 1.0 / taps
        for tap in range(taps):
            along = (tap + 0.5) * step - 0.5
            value = bilinear(
                texture.texels, texture.start, side, u + along * long_u, v + along * long_v
            )
            total += share * step * value
        side, share, taps = 2.0 * side, finer_share, layer.taps
    return total / MEAN_TEXEL

"""Lighting the corners of the faces that show, and spreading their values across the image."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from trailbed.core.arrays import Floats
from trailbed.core.jit.kernel import kernel
from trailbed.core.jit.reference_counts import without_reference_counts
from trailbed.sim.render.daylight import Daylight
from trailbed.sim.render.headlights import Lamp, lamplight
from trailbed.sim.render.mesh import (
    ALBEDO,
    COLUMNS,
    NORMAL_X,
    NORMAL_Y,
    NORMAL_Z,
    OPENNESS,
    TRAIL_DISTANCE,
    Mesh,
    Record,
    Records,
    U,
    V,
    X,
    Y,
    Z,
)

_BOUNCE = 0.12
"""The light from the surroundings where they hide the sky, as a share of that on open ground."""
_LEAF_SCATTER = 0.35
"""The share of a card's sunlight that does not depend on its tilt: its leaves face all ways."""

FACET = np.dtype(
    [
        *((name, np.float32, 3) for name in ("u", "v", "albedo", "skylight", "sunlight")),
        ("soil", np.float32, (COLUMNS - TRAIL_DISTANCE, 3)),
        ("nearness", np.float32, 3),
        ("pattern", np.int32),
    ]
)
"""Each plane but the last gives, at a pixel, a quantity divided by the depth."""


class _Light(NamedTuple):
    to_sun: Floats
    direct: float
    diffuse: float
    bounce: float
    lamp: Lamp
    extinction: float


def light_facets(
    meshes: Sequence[Mesh], shown: Sequence[Records], day: Daylight, lamp: Lamp
) -> Records:
    """One facet for each shown face of each mesh, in order."""
    light = _Light(day.to_sun, day.direct, day.diffuse, _BOUNCE * day.total, lamp, day.extinction)
    facets, first = np.empty(sum(map(len, shown)), FACET), 0
    for mesh, faces in zip(meshes, shown, strict=True):
        _light_all(mesh, faces, light, facets[first:])
        first += len(faces)
    return facets


@kernel(fastmath=True, inline=True)
def _caught(facing: float, is_card: bool) -> float:
    """The share of a beam that a surface gets, from the cosine between its normal and the light."""
    return (
        _LEAF_SCATTER + (1.0 - 1.5 * _LEAF_SCATTER) * abs(facing) if is_card else max(facing, 0.0)
    )


@kernel(fastmath=True)
def _from_lamp(
    vertex: Floats, draw: Record, normal: tuple[float, float, float], is_card: bool, light: _Light
) -> float:
    cos, sin, lamp = draw.cos * draw.scale, draw.sin * draw.scale, light.lamp.position
    east = draw.position[0] + cos * vertex[X] - sin * vertex[Y] - lamp[0]
    north = draw.position[1] + sin * vertex[X] + cos * vertex[Y] - lamp[1]
    up = draw.position[2] + draw.scale * vertex[Z] - lamp[2]
    distance = math.sqrt(east * east + north * north + up * up) + 1e-9
    facing = -(east * normal[0] + north * normal[1] + up * normal[2]) / distance
    return _caught(facing, is_card) * lamplight(light.lamp, east, north, up, light.extinction)


@kernel(fastmath=True, inline=True)
def _illuminance(vertex: Floats, draw: Record, is_card: bool, light: _Light) -> tuple[float, float]:
    """From the sky, the surroundings and the lamp, which cast no shadows, and from the sun."""
    east = draw.cos * vertex[NORMAL_X] - draw.sin * vertex[NORMAL_Y]
    north = draw.sin * vertex[NORMAL_X] + draw.cos * vertex[NORMAL_Y]
    facing = east * light.to_sun[0] + north * light.to_sun[1] + vertex[NORMAL_Z] * light.to_sun[2]
    upward = 0.5 + 0.5 * vertex[NORMAL_Z]
    ambient = vertex[OPENNESS] * (upward * light.diffuse + (1.0 - upward) * light.bounce)
    ambient += (1.0 - vertex[OPENNESS]) * 0.3 * light.bounce
    if light.lamp.is_on:
        ambient += _from_lamp(vertex, draw, (east, north, vertex[NORMAL_Z] * 1.0), is_card, light)
    return ambient, _caught(facing, is_card) * light.direct


@kernel(fastmath=True, inline=True)
def _spread(weights: Floats, values: tuple[float, float, float], plane: Floats) -> None:
    """Set the plane that interpolates the `values` at a face's corners."""
    for k in range(3):
        plane[k] = weights[0, k] * values[0] + weights[1, k] * values[1] + weights[2, k] * values[2]


@without_reference_counts
@kernel(fastmath=True)
def _light_all(mesh: Mesh, shown: Records, light: _Light, facets: Records) -> None:
    for i in range(len(shown)):
        draw, face, facet = mesh.draws[shown[i].draw], mesh.faces[shown[i].face], facets[i]
        facet.pattern, is_card, weights = face.pattern, face.card_size > 0.0, shown[i].weights
        a = mesh.vertices[draw.first_vertex + face.corners[0]]
        b = mesh.vertices[draw.first_vertex + face.corners[1]]
        c = mesh.vertices[draw.first_vertex + face.corners[2]]
        sky_a, sun_a = _illuminance(a, draw, is_card, light)
        sky_b, sun_b = _illuminance(b, draw, is_card, light)
        sky_c, sun_c = _illuminance(c, draw, is_card, light)
        _spread(weights, (sky_a, sky_b, sky_c), facet.skylight)
        _spread(weights, (sun_a, sun_b, sun_c), facet.sunlight)
        _spread(weights, (1.0, 1.0, 1.0), facet.nearness)
        tone, shift = draw.tone, 0.0 if is_card else draw.texture_shift
        _spread(weights, (a[ALBEDO] * tone, b[ALBEDO] * tone, c[ALBEDO] * tone), facet.albedo)
        _spread(weights, (a[U] + shift, b[U] + shift, c[U] + shift), facet.u)
        _spread(weights, (a[V] + shift, b[V] + shift, c[V] + shift), facet.v)
        for k in range(0 if is_card else len(facet.soil)):
            at = TRAIL_DISTANCE + k
            _spread(weights, (a[at] * 1.0, b[at] * 1.0, c[at] * 1.0), facet.soil[k])

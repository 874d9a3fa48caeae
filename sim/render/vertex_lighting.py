"""Per-vertex lighting of the visible faces, and the screen-space planes of their attributes."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from trailbed.core.arrays import Floats
from trailbed.core.jit.kernel import kernel
from trailbed.core.jit.records import Record, Records
from trailbed.core.jit.reference_counts import without_reference_counts
from trailbed.core.lie import Vector
from trailbed.sim.render.daylight import Daylight
from trailbed.sim.render.headlights import Headlight, beam_lux
from trailbed.sim.render.mesh import (
    ALBEDO,
    COLUMNS,
    NX,
    NY,
    NZ,
    SKY_VISIBILITY,
    TRAIL_DISTANCE,
    InstancedMesh,
    U,
    V,
    X,
    Y,
    Z,
)

_BOUNCE = 0.12  # indirect light where the sky is occluded, as a share of that on open ground
_LEAF_SCATTER = 0.35  # share of a card's light that ignores its tilt, as its leaves face all ways

# Each plane gives, at a pixel, its attribute divided by the depth.
_ATTRIBUTE_PLANES = np.dtype(
    [
        *((name, np.float32, 3) for name in ("u", "v", "albedo", "ambient", "sunlight")),
        ("ground", np.float32, (COLUMNS - TRAIL_DISTANCE, 3)),
        ("inverse_depth", np.float32, 3),
        ("pattern", np.int32),
    ]
)


class _Lights(NamedTuple):
    to_sun: Floats
    direct: float
    diffuse: float
    bounce: float
    headlight: Headlight
    extinction: float


def light_vertices(
    meshes: Sequence[InstancedMesh], visible: Sequence[Records], day: Daylight, headlight: Headlight
) -> Records:
    """Return the attribute planes of each mesh's visible faces, in order."""
    bounce = _BOUNCE * day.total
    lights = _Lights(day.to_sun, day.direct, day.diffuse, bounce, headlight, day.extinction)
    planes, first = np.empty(sum(map(len, visible)), _ATTRIBUTE_PLANES), 0
    for mesh, faces in zip(meshes, visible, strict=True):
        _light_all(mesh, faces, lights, planes[first:])
        first += len(faces)
    return planes


@kernel(fastmath=True, inline=True)
def _lambert(cosine: float, is_card: bool) -> float:
    """Return Lambert's cosine term, which is two-sided and flattened for a card."""
    if is_card:
        return _LEAF_SCATTER + (1.0 - 1.5 * _LEAF_SCATTER) * abs(cosine)
    return max(cosine, 0.0)


@kernel(fastmath=True)
def _headlit(vertex: Floats, draw: Record, normal: Vector, is_card: bool, lights: _Lights) -> float:
    cos, sin, source = draw.cos * draw.scale, draw.sin * draw.scale, lights.headlight.position
    east = draw.position[0] + cos * vertex[X] - sin * vertex[Y] - source[0]
    north = draw.position[1] + sin * vertex[X] + cos * vertex[Y] - source[1]
    up = draw.position[2] + draw.scale * vertex[Z] - source[2]
    distance = math.sqrt(east * east + north * north + up * up) + 1e-9
    cos = -(east * normal[0] + north * normal[1] + up * normal[2]) / distance
    return _lambert(cos, is_card) * beam_lux(lights.headlight, east, north, up, lights.extinction)


@kernel(fastmath=True, inline=True)
def _illuminance(vertex: Floats, draw: Record, is_card: bool, light: _Lights) -> tuple[float, ...]:
    """Return the lux from the sky, bounce and headlight, which cast no shadows, and the sun's."""
    east = draw.cos * vertex[NX] - draw.sin * vertex[NY]
    north = draw.sin * vertex[NX] + draw.cos * vertex[NY]
    cosine = east * light.to_sun[0] + north * light.to_sun[1] + vertex[NZ] * light.to_sun[2]
    upward = 0.5 + 0.5 * vertex[NZ]
    ambient = vertex[SKY_VISIBILITY] * (upward * light.diffuse + (1.0 - upward) * light.bounce)
    ambient += (1.0 - vertex[SKY_VISIBILITY]) * 0.3 * light.bounce
    if light.headlight.is_on:
        ambient += _headlit(vertex, draw, (east, north, vertex[NZ] * 1.0), is_card, light)
    return ambient, _lambert(cosine, is_card) * light.direct


@kernel(fastmath=True, inline=True)
def _set_plane(weights: Floats, values: Vector, plane: Floats) -> None:
    """Set the plane that interpolates the `values` at a face's corners."""
    for k in range(3):
        plane[k] = weights[0, k] * values[0] + weights[1, k] * values[1] + weights[2, k] * values[2]


@without_reference_counts
@kernel(fastmath=True)
def _light_all(mesh: InstancedMesh, visible: Records, lights: _Lights, planes: Records) -> None:
    for i in range(len(visible)):
        draw, face, out = mesh.draws[visible[i].draw], mesh.faces[visible[i].face], planes[i]
        out.pattern, is_card, weights = face.pattern, face.card_size > 0.0, visible[i].weights
        a = mesh.vertices[draw.first_vertex + face.corners[0]]
        b = mesh.vertices[draw.first_vertex + face.corners[1]]
        c = mesh.vertices[draw.first_vertex + face.corners[2]]
        ambient_a, sun_a = _illuminance(a, draw, is_card, lights)
        ambient_b, sun_b = _illuminance(b, draw, is_card, lights)
        ambient_c, sun_c = _illuminance(c, draw, is_card, lights)
        _set_plane(weights, (ambient_a, ambient_b, ambient_c), out.ambient)
        _set_plane(weights, (sun_a, sun_b, sun_c), out.sunlight)
        _set_plane(weights, (1.0, 1.0, 1.0), out.inverse_depth)
        tone, shift = draw.tone, 0.0 if is_card else draw.texture_shift
        _set_plane(weights, (a[ALBEDO] * tone, b[ALBEDO] * tone, c[ALBEDO] * tone), out.albedo)
        _set_plane(weights, (a[U] + shift, b[U] + shift, c[U] + shift), out.u)
        _set_plane(weights, (a[V] + shift, b[V] + shift, c[V] + shift), out.v)
        for k in range(0 if is_card else len(out.ground)):
            at = TRAIL_DISTANCE + k
            _set_plane(weights, (a[at] * 1.0, b[at] * 1.0, c[at] * 1.0), out.ground[k])

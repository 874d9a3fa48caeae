"""The rasterizer's input: vertex and face buffers, and instanced draw calls."""

from typing import NamedTuple

import numpy as np

from trailbed.core.arrays import Floats
from trailbed.core.jit.records import Records

# The columns of a vertex. Those from TRAIL_DISTANCE on are used by the terrain alone.
X, Y, Z = 0, 1, 2
NX, NY, NZ = 3, 4, 5  # the normal
U, V = 6, 7
ALBEDO = 8
SKY_VISIBILITY = 9
TRAIL_DISTANCE = 10
COVER = 11
CONTRAST = 12
WETNESS = 13
COLUMNS = 14

FACE = np.dtype(
    [
        ("corners", np.int32, 4),  # from the draw's first vertex; a triangle repeats its last
        ("pattern", np.int32),
        ("label", np.int32),  # a prop's `Label`; the terrain's come from `Terrain.surfaces_at`
        ("card_size", np.float32),  # m; 0 for a triangle
    ]
)

DRAW = np.dtype(
    [
        ("first_vertex", np.int64),
        ("vertex_count", np.int64),
        ("first_face", np.int64),
        ("face_count", np.int64),
        ("position", np.float64, 3),
        ("cos", np.float64),  # of the rotation about z
        ("sin", np.float64),
        ("scale", np.float64),
        ("radius", np.float64),  # m, of the upright bounding cylinder
        ("height", np.float64),
        ("pixel_size", np.float64),  # m at its distance, which selects the alpha masks' mip level
        ("tone", np.float64),  # multiplies the albedo
        ("texture_shift", np.float64),
        ("flexibility", np.float64),  # in the wind: 0 is rigid, and 1 bends like grass
    ]
)


class InstancedMesh(NamedTuple):
    """Shared vertex and face buffers, and the draw calls that place ranges of them, in order."""

    vertices: Floats  # (N, `COLUMNS`)
    faces: Records
    draws: Records

import numpy as np
import pytest

from trailbed.worlds.prop_kinds import (
    BROADLEAF,
    CONIFER,
    KINDS,
    LOG,
    ROCK,
    VARIANTS,
)
from trailbed.worlds.vegetation.prototypes import prototype


@pytest.mark.parametrize("kind", KINDS, ids=lambda kind: kind.name)
def test_prototypes_fit_their_kinds_cylinder_and_simplify_with_distance(kind):
    for variant in range(VARIANTS):
        levels = prototype(kind, variant)
        x, y, z = np.concatenate([part.vertices for parts in levels for part in parts]).T
        assert (np.hypot(x, y).max(), z.max()) == pytest.approx((kind.radius, kind.height))
        assert -kind.radius <= z.min() <= 0.0
        faces = [sum(len(part.faces) for part in parts) for parts in levels]
        assert faces == sorted(faces, reverse=True)


@pytest.mark.parametrize("kind", [BROADLEAF, CONIFER, ROCK, LOG], ids=lambda kind: kind.name)
def test_solid_faces_are_wound_to_look_outward(kind):
    for part in prototype(kind, 1)[0]:
        if part.faces.shape[1] == 3:
            a, b, c = part.vertices[part.faces.T]
            outward = part.normals[part.faces].sum(axis=1)
            assert np.all(np.sum(np.cross(b - a, c - a) * outward, axis=1) > 0.0)

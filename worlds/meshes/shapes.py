"""A mesh file as a prop's shape: upright, in metres, and light enough to draw."""

from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np
import trimesh

from trailbed.core.arrays import Floats, Ints
from trailbed.core.errors import InputError
from trailbed.core.formats.file_versions import Versions, versions_of
from trailbed.core.formats.terrain.meshes import read_mesh
from trailbed.worlds.materials import Label, Material
from trailbed.worlds.meshes.settings import MeshProp
from trailbed.worlds.parts import Part, unit
from trailbed.worlds.textures import Pattern

MAX_DRAWN = 20_000
"""Triangles. A finer mesh is simplified."""
MIN_SIZE, MAX_SIZE = 0.02, 200.0
"""m"""
_SHADES = 15
"""Steps from black to white in each colour. The faces of one colour make one part."""
_REFLECTANCES = (0.03, 0.85)
"""Of black and of white paint."""
_TEXTURE_SPAN = 4.0
"""m"""


@dataclass(frozen=True, eq=False)
class Shape:
    """Its box stands on the origin, centred."""

    corners: Floats
    """(N, 3, 3)"""
    parts: list[Part]
    sides: Floats
    """m, of its box"""
    versions: Versions


def shape_of(prop: MeshProp) -> Shape:
    """The same object, for as long as its files stay as they are."""
    is_y_up = prop.up == "y" if prop.up else prop.file.suffix.lower() in (".glb", ".gltf")
    slot = _slot(prop.file, prop.scale, is_y_up)
    if not slot or _has_changed(slot[0].versions):
        slot[:] = [_made(prop.file, prop.scale, is_y_up)]
    return slot[0]


@lru_cache(maxsize=1024)
def _slot(path: Path, scale: float, is_y_up: bool) -> list[Shape]:
    return []


def _has_changed(versions: Versions) -> bool:
    return versions != versions_of(each.path for each in versions if each.path.exists())


def _made(path: Path, scale: float, is_y_up: bool) -> Shape:
    corners, colours, files = read_mesh(path)
    corners = scale * (corners[..., [0, 2, 1]] * [1.0, -1.0, 1.0] if is_y_up else corners)
    low, high = corners.min(axis=(0, 1)), corners.max(axis=(0, 1))
    if not MIN_SIZE <= (size := float(np.max(high - low))) <= MAX_SIZE:
        raise InputError(
            f"is {size:.3g} m across, and the limits are {MIN_SIZE:g} and {MAX_SIZE:g} m. "
            'Give its "scale": 0.001 if it is in millimetres.',
            path,
        )
    corners -= [*(low + high)[:2] / 2.0, low[2]]
    corners, kept = _simplified(corners, size)
    if len(kept) == 0:
        raise InputError("has no triangle with an area", path)
    return Shape(corners, _parts(corners, colours[kept]), high - low, versions_of(files))


def _simplified(corners: Floats, size: float) -> tuple[Floats, Ints]:
    """Vertices that share a cell of an ever coarser grid merge. Also gives the faces that last."""
    merged, kept, cell = corners, np.arange(len(corners)), 0.5 * size / MAX_DRAWN**0.5
    vertices = corners.reshape(-1, 3)
    while len(kept) > MAX_DRAWN:
        cells = np.floor(vertices / cell).astype(np.int64) @ [1 << 40, 1 << 20, 1]
        _, which, counts = np.unique(cells, return_inverse=True, return_counts=True)
        means = np.column_stack([np.bincount(which, axis) / counts for axis in vertices.T])
        faces = which.reshape(-1, 3)
        kept = np.flatnonzero(np.all(faces != np.roll(faces, 1, axis=1), axis=1))
        kept = kept[np.unique(np.sort(faces[kept], axis=1), axis=0, return_index=True)[1]]
        merged = means[faces[kept]]
        cell *= max(1.15, (len(kept) / MAX_DRAWN) ** 0.5)
    has_area = np.linalg.norm(_normals(merged), axis=1) > 1e-12
    return merged[has_area], kept[has_area]


def _normals(corners: Floats) -> Floats:
    return np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])


def _parts(corners: Floats, colours: Floats) -> list[Part]:
    mesh = trimesh.Trimesh(corners.reshape(-1, 3), np.arange(3 * len(corners)).reshape(-1, 3))
    with np.errstate(all="ignore"):
        is_solid = mesh.is_volume
    if not is_solid:  # Cameras do not see the back of a face.
        corners, colours = np.concatenate([corners, corners[:, ::-1]]), np.tile(colours, (2, 1))
    shades = np.round(np.sqrt(np.clip(colours, 0.0, 1.0)) * _SHADES)
    which = np.unique(shades, axis=0, return_inverse=True)[1].ravel()
    return [_part(corners[which == i], colours[which == i]) for i in range(which.max() + 1)]


def _part(corners: Floats, colours: Floats) -> Part:
    vertices, normals = corners.reshape(-1, 3), np.repeat(unit(_normals(corners)), 3, axis=0)
    # Each face takes its grain along the axis that it faces most, so none is stretched.
    other_axes = (np.abs(normals).argmax(axis=1)[:, None] + [1, 2]) % 3
    uv = np.take_along_axis(vertices, other_axes, axis=1) / _TEXTURE_SPAN
    red, green, blue = np.clip(colours.mean(axis=0), *_REFLECTANCES).tolist()
    material = Material((red, green, blue), Pattern.MOTTLE, Label.OBJECT)
    faces = np.arange(len(vertices)).reshape(-1, 3)
    return Part(material, vertices, normals, uv, np.ones(len(vertices)), faces)

"""Importing a mesh file as a prop: axes, scale, decimation and materials."""

from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Annotated, Literal, Self

import numpy as np
import trimesh
from pydantic import Field, model_validator

from trailbed.core.arrays import Floats, Ints
from trailbed.core.errors import InputError
from trailbed.core.formats.files import FileVersions, versions_of
from trailbed.core.formats.terrain.meshes import read_mesh
from trailbed.core.settings import ExistingPath, SettingError, Settings, Unit
from trailbed.worlds.materials.appearance import Label, Material
from trailbed.worlds.materials.textures import Pattern
from trailbed.worlds.mesh_primitives import Submesh, box_mapped_uv, edge_cross, normalized
from trailbed.worlds.route_layout import Coordinate
from trailbed.worlds.routes.route import MAX_LENGTH

MAX_TRIANGLES = 20_000  # a finer mesh is decimated
_MIN_SIZE = 0.02  # m
_MAX_SIZE = 200.0  # m
_COLOUR_STEPS = 15  # per channel; faces of one quantized colour make one submesh
_REFLECTANCE_RANGE = (0.03, 0.85)  # of black and of white paint
_TEXTURE_SPAN = 4.0  # m


class MeshProp(Settings):
    """A mesh file and its pose, either in the world frame or relative to the route."""

    file: ExistingPath = Field(description="A glTF, OBJ, PLY or STL mesh.")
    position: Annotated[tuple[Coordinate, Coordinate] | None, Unit("m")] = Field(
        None, description="Position east and north."
    )
    at: Annotated[float | None, Unit("m")] = Field(
        None, ge=0.0, le=MAX_LENGTH, description="Distance along the route, in place of a position."
    )
    left: Annotated[float, Unit("m")] = Field(
        0.0, ge=-1000.0, le=1000.0, description="Offset to the left of the route there."
    )
    heading: Annotated[float, Unit("deg")] = Field(
        0.0, ge=-360.0, le=360.0, description="Heading, anticlockwise from east or from the route."
    )
    scale: float = Field(1.0, ge=1e-6, le=1e6, description="Metres per unit of the file.")
    up: Literal["y", "z"] | None = Field(
        None, description="The file's up axis. By default y in glTF, and else z."
    )

    @model_validator(mode="after")
    def _check_position(self) -> Self:
        if (self.position is None) == (self.at is None):
            raise SettingError('needs either "position", east and north, or "at", along the route')
        if self.position is not None and self.left:
            raise SettingError('goes with "at", not with "position"', "left")
        return self


@dataclass(frozen=True, eq=False)
class ImportedMesh:
    """A mesh in metres with z up. The base of its bounding box is centred on the origin."""

    corners: Floats  # (N, 3, 3)
    parts: list[Submesh]
    extents: Floats  # of its bounding box
    versions: FileVersions  # of the files that it was read from


def import_mesh(prop: MeshProp) -> ImportedMesh:
    """Load a prop's mesh. The same object is returned for as long as its files are unchanged."""
    is_y_up = prop.up == "y" if prop.up else prop.file.suffix.lower() in (".glb", ".gltf")
    slot = _cache_slot(prop.file, prop.scale, is_y_up)
    if not slot or _is_stale(slot[0].versions):
        slot[:] = [_load(prop.file, prop.scale, is_y_up)]
    return slot[0]


@lru_cache(maxsize=1024)
def _cache_slot(path: Path, scale: float, is_y_up: bool) -> list[ImportedMesh]:
    return []


def _is_stale(versions: FileVersions) -> bool:
    return versions != versions_of(each.path for each in versions if each.path.exists())


def _load(path: Path, scale: float, is_y_up: bool) -> ImportedMesh:
    corners, colours, files = read_mesh(path)
    corners = scale * (corners[..., [0, 2, 1]] * [1.0, -1.0, 1.0] if is_y_up else corners)
    low, high = corners.min(axis=(0, 1)), corners.max(axis=(0, 1))
    if not _MIN_SIZE <= (size := float(np.max(high - low))) <= _MAX_SIZE:
        problem = f"is {size:.3g} m across, and the limits are {_MIN_SIZE:g} and {_MAX_SIZE:g} m."
        raise InputError(f'{problem} Give its "scale": 0.001 if it is in millimetres.', path)
    corners -= [*(low + high)[:2] / 2.0, low[2]]
    corners, kept = _decimate(corners, size)
    if len(kept) == 0:
        raise InputError("has no triangle with an area", path)
    parts = _split_by_colour(corners, colours[kept])
    return ImportedMesh(corners, parts, high - low, versions_of(files))


def _decimate(corners: Floats, size: float) -> tuple[Floats, Ints]:
    """Cluster vertices on ever coarser grids. Return the corners and the faces that survive."""
    merged, kept, cell = corners, np.arange(len(corners)), 0.5 * size / MAX_TRIANGLES**0.5
    vertices = corners.reshape(-1, 3)
    while len(kept) > MAX_TRIANGLES:
        cells = np.floor(vertices / cell).astype(np.int64) @ [1 << 40, 1 << 20, 1]
        _, which, counts = np.unique(cells, return_inverse=True, return_counts=True)
        means = np.column_stack([np.bincount(which, axis) / counts for axis in vertices.T])
        faces = which.reshape(-1, 3)
        kept = np.flatnonzero(np.all(faces != np.roll(faces, 1, axis=1), axis=1))
        kept = kept[np.unique(np.sort(faces[kept], axis=1), axis=0, return_index=True)[1]]
        merged = means[faces[kept]]
        cell *= max(1.15, (len(kept) / MAX_TRIANGLES) ** 0.5)
    has_area = np.linalg.norm(edge_cross(merged), axis=1) > 1e-12
    return merged[has_area], kept[has_area]


def _split_by_colour(corners: Floats, colours: Floats) -> list[Submesh]:
    mesh = trimesh.Trimesh(corners.reshape(-1, 3), np.arange(3 * len(corners)).reshape(-1, 3))
    with np.errstate(all="ignore"):
        is_closed = mesh.is_volume
    if not is_closed:  # The renderer culls back faces, so an open mesh gets both windings.
        corners, colours = np.concatenate([corners, corners[:, ::-1]]), np.tile(colours, (2, 1))
    quantized = np.round(np.sqrt(np.clip(colours, 0.0, 1.0)) * _COLOUR_STEPS)
    which = np.unique(quantized, axis=0, return_inverse=True)[1].ravel()
    return [_submesh(corners[which == i], colours[which == i]) for i in range(which.max() + 1)]


def _submesh(corners: Floats, colours: Floats) -> Submesh:
    vertices = corners.reshape(-1, 3)
    normals = np.repeat(normalized(edge_cross(corners)), 3, axis=0)
    uv = box_mapped_uv(vertices, normals) / _TEXTURE_SPAN
    red, green, blue = np.clip(colours.mean(axis=0), *_REFLECTANCE_RANGE).tolist()
    material = Material((red, green, blue), Pattern.MOTTLE, Label.OBJECT)
    faces = np.arange(len(vertices)).reshape(-1, 3)
    return Submesh(material, vertices, normals, uv, np.ones(len(vertices)), faces)

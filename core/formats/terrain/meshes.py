"""Mesh files as coloured triangles. trimesh parses them."""

import codecs
import io
import logging
import os
import re
import struct
import warnings
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import unquote

import numpy as np
import trimesh

from trailbed.core.arrays import Floats
from trailbed.core.errors import InputError
from trailbed.core.formats.terrain.obj_text import plain_obj
from trailbed.core.formats.terrain.sidecars import in_any_case
from trailbed.core.formats.text import MEGABYTE, read_bytes, read_text

SUFFIXES = (".glb", ".gltf", ".obj", ".ply", ".stl")
MAX_BYTES = 200 * MEGABYTE
MAX_TRIANGLES = 2_000_000
_PLAIN_GREY = 0.3
_GAMMA = 2.2
_UTF16_MARKS = (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
_COMPRESSED = re.compile(rb'"extensionsRequired"\s*:\s*\[[^\]]*(draco|meshopt)')

# Without a handler, what trimesh can do without is printed with a traceback.
logging.getLogger("trimesh").addHandler(logging.NullHandler())


class MeshFile(NamedTuple):
    corners: Floats
    """(N, 3, 3), along the file's own axes"""
    colours: Floats
    """(N, 3), linear RGB"""
    files: tuple[Path, ...]
    """All that were read: it, and its materials, buffers and textures."""


def read_mesh(path: Path) -> MeshFile:
    if (suffix := path.suffix.lower()) not in SUFFIXES:
        raise InputError(f"is no mesh file, which would end in {', '.join(SUFFIXES)}", path)
    content = _content(path)
    _refuse_cut_off(content, path)
    # trimesh would put every vertex at zero.
    if suffix in (".glb", ".gltf") and (method := _COMPRESSED.search(content)):
        problem = f"is compressed with {method[1].decode()}. Export it without compression."
        raise InputError(problem, path)
    neighbours = _Neighbours(path)
    try:
        with warnings.catch_warnings(action="ignore"):
            scene = trimesh.load_scene(io.BytesIO(content), suffix[1:], neighbours, process=False)
            corners, colours = _triangles(scene, path)
    except InputError:
        raise
    except (ImportError, UnicodeError):  # It asks for a further package to guess an encoding.
        raise InputError("is damaged: it has stray bytes in its text", path) from None
    except Exception as error:  # trimesh's parsers raise whatever a damaged file leads them to.
        cause = " ".join(str(error).split())[:80] or type(error).__name__
        raise InputError(f"is damaged or cut off: {cause}", path) from None
    if not np.isfinite(corners).all():
        raise InputError("has a vertex that is not a finite number", path)
    return MeshFile(corners, np.nan_to_num(colours, nan=_PLAIN_GREY), tuple(neighbours.files))


class _Neighbours(trimesh.resolvers.FilePathResolver):
    """Notes the files that a mesh refers to."""

    def __init__(self, path: Path) -> None:
        super().__init__(str(path))
        self.files = {path: None}
        self._folder = path.parent

    def get(self, name: str) -> bytes:
        written = Path(unquote(name.strip()).replace("\\", "/"))
        # A path from the author's disk means the file of that name beside the mesh.
        is_beside = written.is_absolute() or not (self._folder / written).is_file()
        path = Path(os.path.normpath(self._folder / (written.name if is_beside else written)))
        path = next(iter(in_any_case(path)), path)
        content = _content(path)
        self.files[path] = None
        return content


def _content(path: Path) -> bytes:
    """With any text in UTF-8, and with decimal points."""
    content, suffix = read_bytes(path, MAX_BYTES), path.suffix.lower()
    if suffix == ".obj":
        text = read_text(path, MAX_BYTES)
        if (faces := text.count("\nf ")) > MAX_TRIANGLES:  # Parsing so many takes a minute.
            problem = f"has {faces:,} faces, and the limit is {MAX_TRIANGLES:,} triangles"
            raise InputError(problem, path)
        return plain_obj(text, path).encode()
    if suffix in (".mtl", ".gltf"):
        return read_text(path, MAX_BYTES).encode()
    is_utf16 = suffix in (".stl", ".ply") and content.startswith(_UTF16_MARKS)
    if is_utf16 or (suffix == ".stl" and b"\0" not in content):
        return read_text(path, MAX_BYTES).replace(",", ".").encode()
    if suffix == ".ply":
        header, end, body = content.partition(b"end_header")
        body = body.replace(b",", b".") if b"format ascii" in header else body
        return header.decode("ascii", "ignore").encode() + end + body
    return content


def _refuse_cut_off(content: bytes, path: Path) -> None:
    """trimesh would take what is left of these for the whole."""
    if path.suffix.lower() == ".stl" and b"endsolid" not in content[-1000:].lower():
        count = struct.unpack("<I", content[80:84].ljust(4, b"\0"))[0]
        if len(content) != 84 + 50 * count:
            raise InputError("is damaged or cut off: its size does not fit its triangles", path)
    if path.suffix.lower() == ".ply":
        header, _, body = content.partition(b"end_header")
        counts = re.findall(rb"^element\s+\w+\s+(\d{1,18})", header, re.MULTILINE)
        room = len(body)
        if b"format ascii" in header:
            lines = body.strip().split(b"\n")
            corners, *rest = lines[-1].split() or [b"0"]
            is_short = (
                b"element face" in header and corners.isdigit() and len(rest) < int(corners[:9])
            )
            room = len(lines) - is_short
        if sum(map(int, counts)) > room:
            raise InputError("is damaged or cut off: it holds less than its header says", path)


def _triangles(scene: trimesh.Scene, path: Path) -> tuple[Floats, Floats]:
    nodes = (scene.graph[node] for node in scene.graph.nodes_geometry)
    parts = [(scene.geometry[name], matrix) for matrix, name in nodes]
    parts = [(mesh, matrix) for mesh, matrix in parts if len(getattr(mesh, "faces", ()))]
    if (count := sum(len(mesh.faces) for mesh, _ in parts)) > MAX_TRIANGLES:
        raise InputError(f"has {count:,} triangles, and the limit is {MAX_TRIANGLES:,}", path)
    if count == 0:
        raise InputError("has no triangles. It is damaged, or holds only points or lines.", path)
    is_gltf = path.suffix.lower() in (".glb", ".gltf")
    corners = [trimesh.transform_points(m.vertices, matrix)[m.faces] for m, matrix in parts]
    return np.concatenate(corners), np.concatenate([_colours(m, is_gltf) for m, _ in parts])


def _colours(mesh: Any, is_gltf: bool) -> Floats:
    """Of each face. Textures are sRGB, and so are all other colours but glTF's."""
    visual, gamma = mesh.visual, 1.0 if is_gltf else _GAMMA
    if visual.kind in ("vertex", "face"):
        return (visual.face_colors[:, :3] / 255.0) ** gamma
    colours = np.full((len(mesh.faces), 3), _PLAIN_GREY)
    if (material := getattr(visual, "material", None)) is None:
        return colours
    image = getattr(material, "baseColorTexture" if is_gltf else "image", None)
    # trimesh makes up a texture of 2 by 2 for a material that is missing.
    if image is not None and visual.uv is not None and max(image.size) > 2:
        middles = visual.uv[mesh.faces].mean(axis=1)
        return (trimesh.visual.uv_to_color(middles, image)[:, :3] / 255.0) ** _GAMMA
    colours[:] = (material.main_color[:3] / 255.0) ** gamma
    return colours

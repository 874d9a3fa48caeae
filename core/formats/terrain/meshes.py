"""Reads glTF, OBJ, PLY and STL files as coloured triangles, with trimesh."""

import io
import logging
import os
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import unquote

import numpy as np
import trimesh

from trailbed.core.arrays import Floats
from trailbed.core.errors import InputError
from trailbed.core.formats.files import MEGABYTE, decode_text, in_any_case, read_bytes, read_text

SUFFIXES = (".glb", ".gltf", ".obj", ".ply", ".stl")
MAX_BYTES = 200 * MEGABYTE
MAX_TRIANGLES = 2_000_000
_PLAIN_GREY = 0.3
_GAMMA = 2.2
_OBJ_VERTEX = re.compile(r"^[ \t]*v[ \t]", re.IGNORECASE | re.MULTILINE)
_OBJ_NAMES = ("mtllib", "usemtl", "o", "g")
_COMPRESSED = re.compile(rb'"extensionsRequired"\s*:\s*\[[^\]]*(draco|meshopt)')

# Without a handler, trimesh prints a traceback for each missing optional package or file.
logging.getLogger("trimesh").addHandler(logging.NullHandler())


class MeshFile(NamedTuple):
    """The triangles of a mesh file, each with one colour."""

    corners: Floats  # (N, 3, 3), along the file's own axes
    colours: Floats  # (N, 3), linear RGB
    files: tuple[Path, ...]  # the mesh, and its materials, buffers and textures


def read_mesh(path: Path) -> MeshFile:
    if (suffix := path.suffix.lower()) not in SUFFIXES:
        raise InputError(f"is no mesh file, which would end in {', '.join(SUFFIXES)}", path)
    content = _content(path)
    _check_complete(content, path)
    # trimesh would put every vertex at zero.
    if suffix in (".glb", ".gltf") and (method := _COMPRESSED.search(content)):
        problem = f"is compressed with {method[1].decode()}. Export it without compression."
        raise InputError(problem, path)
    resolver = _TrackingResolver(path)
    try:
        with warnings.catch_warnings(action="ignore"):
            scene = trimesh.load_scene(io.BytesIO(content), suffix[1:], resolver, process=False)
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
    return MeshFile(corners, np.nan_to_num(colours, nan=_PLAIN_GREY), tuple(resolver.files))


class _TrackingResolver(trimesh.resolvers.FilePathResolver):
    """Finds the files that a mesh refers to, and lists them."""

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
    """Return a file's bytes, with any text in UTF-8."""
    content, suffix = read_bytes(path, MAX_BYTES), path.suffix.lower()
    if suffix == ".obj":
        text = read_text(path, MAX_BYTES)
        if (faces := text.count("\nf ")) > MAX_TRIANGLES:  # Parsing so many takes a minute.
            problem = f"has {faces:,} faces, and the limit is {MAX_TRIANGLES:,} triangles"
            raise InputError(problem, path)
        return _normalize_obj(text, path).encode()
    if suffix == ".ply" and b"end_header" in content:
        header, end, body = content.partition(b"end_header")
        return header.decode("ascii", "ignore").encode() + end + body
    # The size of a binary STL follows from its count of triangles.
    is_text_stl = suffix == ".stl" and len(content) != 84 + 50 * _stl_count(content)
    if suffix in (".mtl", ".gltf"):
        return read_text(path, MAX_BYTES).encode()
    if suffix == ".ply" or is_text_stl:
        return re.sub(r"\r+\n?", "\n", decode_text(content)).encode()
    return content


def _stl_count(content: bytes) -> int:
    return int.from_bytes(content[80:84], "little")


def _check_complete(content: bytes, path: Path) -> None:
    """trimesh would read a truncated STL or PLY as if it were whole."""
    is_open_stl = path.suffix.lower() == ".stl" and b"endsolid" not in content[-1000:].lower()
    if is_open_stl and len(content) != 84 + 50 * _stl_count(content):
        raise InputError("is damaged or cut off: its size does not fit its triangles", path)
    if path.suffix.lower() == ".ply":
        header, _, body = content.partition(b"end_header")
        counts = re.findall(rb"^element\s+\w+\s+(\d{1,18})", header, re.MULTILINE)
        room = len(body)
        if b"format ascii" in header:
            lines = body.strip().split(b"\n")
            corners, *rest = lines[-1].split() or [b"0"]
            is_face = b"element face" in header and corners.isdigit()
            room = len(lines) - (is_face and len(rest) < int(corners[:9]))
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
    """Return each face's colour. Textures are sRGB, and so are all other colours but glTF's."""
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


def _normalize_obj(text: str, path: Path) -> str:
    """Rewrite an OBJ's vertices, texture coordinates, faces and names as trimesh needs them.

    trimesh skips a line that is indented or has a tab after its keyword, and counts negative
    indices from the file's end rather than from their own line. Both give a wrong mesh silently.
    """
    lines, so_far, total = [], {"v": 0, "vt": 0}, len(_OBJ_VERTEX.findall(text))
    for number, key, rest in _obj_statements(text):
        words = rest.partition(" #")[0].split()
        try:
            if key in so_far:
                so_far[key] += 1
                rest = _obj_coordinates(words, 3 if key == "v" else 1)
            elif key == "f":
                rest = " ".join([_obj_corner(word, so_far, total) for word in words])
            elif key not in _OBJ_NAMES:
                continue
        except ValueError as error:
            raise InputError(str(error), path, number) from None
        lines.append(f"{key} {rest}\n")
    return "".join(lines)


def _obj_statements(text: str) -> Iterator[tuple[int, str, str]]:
    """Yield each statement's line, keyword and arguments. A backslash continues a statement."""
    start = ""
    for number, line in enumerate(text.replace("\t", " ").split("\n"), 1):
        line, start = start + line.strip(), ""
        if line.endswith("\\") and not line.startswith("#"):
            start = f"{line[:-1]} "
        else:
            key, _, rest = line.partition(" ")
            yield number, key.lower(), rest.lstrip()


def _obj_coordinates(words: list[str], least: int) -> str:
    if len(words) < least:
        raise ValueError(f"a vertex needs {least} numbers, but this has {len(words)}")
    for word in words:
        try:
            float(word)
        except ValueError:
            raise ValueError(f'"{word[:40]}" is not a number') from None
    return " ".join(words)


def _obj_corner(word: str, so_far: dict[str, int], total: int) -> str:
    """Return a face's corner with absolute indices, and without its normal."""
    vertex, texture, *_ = f"{word}/".split("/")
    try:
        index, texture_index = int(vertex), int(texture or 0)
    except ValueError:
        raise ValueError(f'"{word[:40]}" is not the number of a vertex') from None
    index += so_far["v"] + 1 if index < 0 else 0
    texture_index += so_far["vt"] + 1 if texture_index < 0 else 0
    if not 1 <= index <= total:
        raise ValueError(f"there is no vertex {vertex[:40]}: the file has 1 to {total}")
    return f"{index}/{texture_index}" if texture_index > 0 else str(index)

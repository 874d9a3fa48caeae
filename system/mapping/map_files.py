"""Occupancy maps on disk: OctoMap's .bt and .ot, and PLY. docs/formats.md describes the files.

Both of OctoMap's formats have a text header, and then list the nodes depth first. A .bt has two
bits for each child of an inner node, and keeps only whether a leaf is occupied. An .ot has each
node's log-odds, perhaps a colour, and one bit for each child.
"""

import math
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from trailbed.core.arrays import Floats, Ints
from trailbed.core.errors import InputError
from trailbed.core.formats.files import MEGABYTE, read_bytes
from trailbed.core.jit.kernel import kernel
from trailbed.core.runtime.atomic_output import write_files
from trailbed.system.mapping.keys import DEPTH
from trailbed.system.mapping.octree import CLAMPED_FREE, CLAMPED_OCCUPIED, Nodes, Octree

MAX_BT_BYTES = 20 * MEGABYTE
MAX_OT_BYTES = 400 * MEGABYTE
_BT_FIRST_LINE = b"# Octomap OcTree binary file"
_OT_FIRST_LINE = b"# Octomap OcTree file"
_MAX_HEADER = 1 << 16  # bytes
_FORMAT = 1  # Of the comment that holds the origin, which OctoMap's own programs skip.
_ORIGIN_COMMENT = re.compile(rb"^# trailbed (\S+)(.*)$", re.MULTILINE)
_HEADER_END = re.compile(rb"^data[ \t\r]*\n", re.MULTILINE)
_CHANNELS = {"OcTree": 0, "OcTreeStamped": 0, "ColorOcTree": 3}  # Stamps are not stored.
_FREE, _OCCUPIED, _INNER = range(1, 4)  # A child's two bits in a .bt, where 0 is unknown.
_CUT_OFF = -1  # Returned by a decoder instead of a count.
_TOO_DEEP = -2  # Likewise.


class _Header(NamedTuple):
    kind: str
    size: int  # Nodes, inner ones too.
    resolution: float
    origin: Floats


def read_map(path: Path | str) -> Octree:
    """Read a .bt or an .ot. The first line decides which it is, whatever its name."""
    path = Path(path)
    content = read_bytes(path, MAX_BT_BYTES if path.suffix.lower() == ".bt" else MAX_OT_BYTES)
    is_binary = content.startswith(_BT_FIRST_LINE)
    try:
        if not (is_binary or content.startswith(_OT_FIRST_LINE)):
            raise InputError('is not a .bt or .ot file, which start with "# Octomap OcTree"')
        if is_binary and len(content) > MAX_BT_BYTES:
            raise InputError(f"is larger than the limit of {MAX_BT_BYTES / MEGABYTE:g} MB")
        if (end := _HEADER_END.search(content, 0, _MAX_HEADER)) is None:
            raise InputError('is cut off: its header has no line "data"')
        header, data = _parse_header(content[: end.start()]), memoryview(content)[end.end() :]
        leaves = _decode_bt(header, data) if is_binary else _decode_ot(header, data)
    except InputError as error:
        raise InputError(error.problem, path) from None
    return Octree(header.resolution, leaves, header.origin)


def write_map(tree: Octree, path: Path | str) -> None:
    """Write a .bt, an .ot or a .ply, by the suffix."""
    path = Path(path)
    if (encode := ENCODERS.get(path.suffix.lower())) is None:
        raise InputError(f"must end in one of {', '.join(ENCODERS)}", path)
    write_files({path: encode(tree)})


def encode_bt(tree: Octree) -> bytes:
    _, children = _all_nodes(tree.maximum_likelihood())
    records = children[children > 0].astype("<u2")
    return _BT_FIRST_LINE + _format_header("OcTree", len(children), tree) + records.tobytes()


def encode_ot(tree: Octree) -> bytes:
    kind = "ColorOcTree" if tree.is_coloured else "OcTree"
    nodes, children = _all_nodes(tree)
    records = np.zeros(len(children), _ot_record(kind))
    records["log_odds"], records["colour"] = nodes.log_odds, nodes.colours
    for child in range(8):
        records["children"] |= (children >> 2 * child & 3 != 0).astype(np.uint8) << child
    return _OT_FIRST_LINE + _format_header(kind, len(records), tree) + records.tobytes()


def encode_ply(tree: Octree) -> bytes:
    """Encode the occupied voxels' centres as a binary point cloud."""
    codes, _, _, colours = tree.voxels(tree.is_occupied)
    # More programs read floats, but those are too coarse for UTM coordinates.
    name, number = ("double", "<f8") if tree.origin.any() else ("float", "<f4")
    channels = ("red", "green", "blue")[: colours.shape[1]]
    vertices = np.empty(len(codes), [("xyz", number, (3,)), ("rgb", "u1", (len(channels),))])
    vertices["xyz"], vertices["rgb"] = tree.centres(codes), colours
    header = [
        "ply",
        "format binary_little_endian 1.0",
        f"comment centres of voxels of {tree.resolution:g} m",
        f"element vertex {len(vertices)}",
        *(f"property {name} {axis}" for axis in "xyz"),
        *(f"property uchar {channel}" for channel in channels),
        "end_header\n",
    ]
    return "\n".join(header).encode() + vertices.tobytes()


ENCODERS = {".bt": encode_bt, ".ot": encode_ot, ".ply": encode_ply}


def _format_header(kind: str, size: int, tree: Octree) -> bytes:
    comment = f"# trailbed {_FORMAT} origin {' '.join(map(repr, tree.origin.tolist()))}"
    return f"\n{comment}\nid {kind}\nsize {size}\nres {float(tree.resolution)!r}\ndata\n".encode()


def _all_nodes(tree: Octree) -> tuple[Nodes, Ints]:
    """List leaves and inner nodes depth first, each with two bits for every child."""
    leaves = tree.leaves
    layers, children = [leaves], [np.zeros(len(leaves.codes), np.int64)]
    inner = leaves.select(np.empty(0, int))
    for level in range(DEPTH):
        own = leaves.select(leaves.levels == level)
        kinds = np.where(own.log_odds >= 0.0, _OCCUPIED, _FREE)
        kinds = np.pad(kinds, (0, len(inner.codes)), constant_values=_INNER)
        layer, order = _depth_first([own, inner])
        inner, firsts = layer.parents(level + 1)
        layers.append(inner)
        children.append(np.add.reduceat(kinds[order] << 2 * (layer.codes >> 3 * level & 7), firsts))
    nodes, order = _depth_first(layers)
    return nodes, np.concatenate(children)[order]


def _depth_first(parts: list[Nodes]) -> tuple[Nodes, Ints]:
    nodes = Nodes._make(map(np.concatenate, zip(*parts, strict=True)))
    # A parent shares its code with its first child, and comes before it.
    order = np.argsort(nodes.codes * (DEPTH + 1) - nodes.levels, kind="stable")
    return nodes.select(order), order


def _ot_record(kind: str) -> np.dtype[np.void]:
    if kind not in _CHANNELS:
        raise InputError(f'holds a "{kind}", and only these can be read: {", ".join(_CHANNELS)}')
    return np.dtype([("log_odds", "<f4"), ("colour", "u1", (_CHANNELS[kind],)), ("children", "u1")])


def _parse_header(text: bytes) -> _Header:
    fields = {words[0]: words[1] for words in map(bytes.split, text.splitlines()) if len(words) > 1}
    try:
        size, resolution = int(fields[b"size"]), float(fields[b"res"])
    except (KeyError, ValueError):
        raise InputError('needs lines like "size 17" and "res 0.2" in its header') from None
    if size < 0 or not 1e-6 <= resolution <= 1e6:
        raise InputError(f'cannot have "size {size}" and "res {resolution}"')
    x = y = z = 0.0
    if (comment := _ORIGIN_COMMENT.search(text)) and comment[1].isdigit():
        if comment[1] != b"%d" % _FORMAT:
            raise InputError(f"has format {comment[1].decode()}, which needs a newer Trailbed")
        try:
            x, y, z = map(float, comment[2].split()[1:])
        except ValueError:
            x = math.nan
        if not math.isfinite(x + y + z):
            raise InputError('is damaged: "origin" in its header needs three numbers')
    kind = fields.get(b"id", b"OcTree").decode(errors="replace")
    return _Header(kind, size, resolution, np.array([x, y, z]))


def _decode_bt(header: _Header, data: memoryview) -> Nodes:
    records = np.frombuffer(data, "<u2", len(data) // 2).astype(np.uint16)
    # A record has at most eight leaves, whatever the header states.
    room = min(header.size, 8 * len(records))
    leaves = Nodes.of_voxels(np.empty(room, np.int64), np.empty(room, np.float32))
    count, read = _read_bt_leaves(records, leaves) if header.size else (0, 0)
    _check_nodes(header, read if read < 0 else count + read, len(data) - 2 * read)
    return leaves.select(np.arange(count))


def _decode_ot(header: _Header, data: memoryview) -> Nodes:
    record = _ot_record(header.kind)
    records = np.frombuffer(data, record, len(data) // record.itemsize)
    codes, levels = np.empty(len(records), np.int64), np.empty(len(records), np.int8)
    count = _locate_ot_nodes(records["children"].copy(), codes, levels) if header.size else 0
    _check_nodes(header, count, len(data) - count * record.itemsize)
    nodes = Nodes(codes, levels, records["log_odds"].astype(np.float32), records["colour"])
    leaves = nodes.select(records["children"] == 0)
    if np.isnan(leaves.log_odds).any():
        raise InputError("is damaged: a leaf's log-odds is not a number")
    # OctoMap keeps a childless root when all of a tree has been deleted.
    return leaves.select(leaves.levels < DEPTH)


def _check_nodes(header: _Header, nodes: int, surplus_bytes: int) -> None:
    if nodes == _CUT_OFF:
        raise InputError(f"is cut off: it ends before its {header.size:,} nodes do")
    if nodes == _TOO_DEEP:
        raise InputError(f"is damaged: its tree is more than {DEPTH} levels deep")
    if nodes != header.size:
        raise InputError(f"is damaged: its header states {header.size:,} nodes, not {nodes:,}")
    if surplus_bytes:
        raise InputError(f"is damaged: {surplus_bytes:,} bytes follow its last node")


@kernel
def _read_bt_leaves(records: NDArray[np.uint16], leaves: Nodes) -> tuple[int, int]:
    """Fill `leaves`. Return their number, and that of the records read."""
    if len(records) == 0:
        return 0, _CUT_OFF
    open_records = np.empty(DEPTH, np.int64)
    open_records[DEPTH - 1] = records[0]
    code, level, count, read = 0, DEPTH - 1, 0, 1
    while level < DEPTH:
        kind = open_records[level] >> 2 * (code >> 3 * level & 7) & 3
        if kind == _INNER:
            if level == 0:
                return count, _TOO_DEEP
            if read == len(records):
                return count, _CUT_OFF
            level -= 1
            open_records[level] = records[read]
            read += 1
            continue
        if kind != 0:
            if count < len(leaves.codes):
                leaves.codes[count], leaves.levels[count] = code, level
                leaves.log_odds[count] = CLAMPED_OCCUPIED if kind == _OCCUPIED else CLAMPED_FREE
            count += 1
        code += 1 << 3 * level
        # After a last child, the sum has carried into the parent's digit.
        while level < DEPTH and code >> 3 * level & 7 == 0:
            level += 1
    return count, read


@kernel
def _locate_ot_nodes(children: NDArray[np.uint8], codes: Ints, levels: Ints) -> int:
    """Fill in each node's code and level, and return their number."""
    unvisited = np.zeros(DEPTH + 1, np.int64)
    code, level = 0, DEPTH
    for node in range(len(children)):
        codes[node], levels[node], unvisited[level] = code, level, children[node]
        if level == 0 and children[node]:
            return _TOO_DEEP
        while unvisited[level] == 0:
            if level == DEPTH:
                return node + 1
            level += 1
        child = 0
        while not unvisited[level] >> child & 1:
            child += 1
        unvisited[level] -= 1 << child
        level -= 1
        code = (code >> 3 * (level + 1) << 3 | child) << 3 * level
    return _CUT_OFF

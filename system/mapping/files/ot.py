"""OctoMap's .ot format: for each node its log-odds, perhaps a colour, and a bit per child."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from trailbed.core.arrays import Ints
from trailbed.core.errors import InputError
from trailbed.core.formats.text import MEGABYTE
from trailbed.core.jit.kernel import kernel
from trailbed.system.mapping.files.header import (
    CUT_OFF,
    TOO_DEEP,
    check_walk,
    format_header,
    split_header,
)
from trailbed.system.mapping.files.layers import all_nodes
from trailbed.system.mapping.grid import DEPTH
from trailbed.system.mapping.octree import Nodes, Octree

FIRST_LINE = "# Octomap OcTree file"
MAX_BYTES = 400 * MEGABYTE

_PLAIN, _COLOURED = "OcTree", "ColorOcTree"
# A stamped tree does not store its stamps.
_CHANNELS = {_PLAIN: 0, "OcTreeStamped": 0, _COLOURED: 3}


def encode_ot(tree: Octree) -> bytes:
    kind = _COLOURED if tree.is_coloured else _PLAIN
    nodes, children = all_nodes(tree)
    records = np.zeros(len(children), _record(kind))
    records["log_odds"], records["colour"] = nodes.log_odds, nodes.colours
    for child in range(8):
        records["children"] |= (children >> 2 * child & 3 != 0).astype(np.uint8) << child
    return format_header(FIRST_LINE, kind, len(records), tree) + records.tobytes()


def decode_ot(content: bytes, path: Path) -> Octree:
    header, data = split_header(content, path)
    if header.kind not in _CHANNELS:
        kinds = ", ".join(_CHANNELS)
        raise InputError(f'holds a "{header.kind}", and only these can be read: {kinds}', path)
    record = _record(header.kind)
    records = np.frombuffer(data, record, len(data) // record.itemsize)
    codes, levels = np.empty(len(records), np.int64), np.empty(len(records), np.int8)
    count = _walk(records["children"].copy(), codes, levels) if header.size else 0
    check_walk(header, count, len(data) - count * record.itemsize, path)

    nodes = Nodes(codes, levels, records["log_odds"].astype(np.float32), records["colour"])
    leaves = nodes.select(records["children"] == 0)
    if np.isnan(leaves.log_odds).any():
        raise InputError("is damaged: a leaf's log-odds is not a number", path)
    # OctoMap keeps a childless root when all of a tree has been deleted.
    return Octree(header.resolution, leaves.select(leaves.levels < DEPTH), header.origin)


def _record(kind: str) -> np.dtype[np.void]:
    return np.dtype([("log_odds", "<f4"), ("colour", "u1", (_CHANNELS[kind],)), ("children", "u1")])


@kernel
def _walk(children: NDArray[np.uint8], codes: Ints, levels: Ints) -> int:
    """Fill in each node's code and level. Give their number."""
    unvisited = np.zeros(DEPTH + 1, np.int64)
    code, level = 0, DEPTH
    for node in range(len(children)):
        codes[node], levels[node], unvisited[level] = code, level, children[node]
        if level == 0 and children[node]:
            return TOO_DEEP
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
    return CUT_OFF

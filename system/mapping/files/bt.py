"""OctoMap's .bt format: two bytes for each inner node, with two bits per child.

It keeps whether a leaf is occupied, not how surely.
"""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from trailbed.core.formats.text import MEGABYTE
from trailbed.core.jit.kernel import kernel
from trailbed.system.mapping.files.header import (
    CUT_OFF,
    TOO_DEEP,
    check_walk,
    format_header,
    split_header,
)
from trailbed.system.mapping.files.layers import INNER, OCCUPIED, all_nodes
from trailbed.system.mapping.grid import DEPTH
from trailbed.system.mapping.octree import SURELY_FREE, SURELY_OCCUPIED, Nodes, Octree

FIRST_LINE = "# Octomap OcTree binary file"
MAX_BYTES = 20 * MEGABYTE


def encode_bt(tree: Octree) -> bytes:
    _, children = all_nodes(tree.most_likely())
    records = children[children > 0].astype("<u2")
    return format_header(FIRST_LINE, "OcTree", len(children), tree) + records.tobytes()


def decode_bt(content: bytes, path: Path) -> Octree:
    header, data = split_header(content, path)
    records = np.frombuffer(data, "<u2", len(data) // 2).astype(np.uint16)
    # A record has at most eight leaves, whatever the header claims.
    room = min(header.size, 8 * len(records))
    leaves = Nodes.of_voxels(np.empty(room, np.int64), np.empty(room, np.float32))
    count, read = _walk(records, leaves) if header.size else (0, 0)
    check_walk(header, read if read < 0 else count + read, len(data) - 2 * read, path)
    return Octree(header.resolution, leaves.select(np.arange(count)), header.origin)


@kernel
def _walk(records: NDArray[np.uint16], leaves: Nodes) -> tuple[int, int]:
    """Fill `leaves`. Give their number, and that of the records read."""
    if len(records) == 0:
        return 0, CUT_OFF
    open_records = np.empty(DEPTH, np.int64)
    open_records[DEPTH - 1] = records[0]
    code, level, count, read = 0, DEPTH - 1, 0, 1
    while level < DEPTH:
        kind = open_records[level] >> 2 * (code >> 3 * level & 7) & 3
        if kind == INNER:
            if level == 0:
                return count, TOO_DEEP
            if read == len(records):
                return count, CUT_OFF
            level -= 1
            open_records[level] = records[read]
            read += 1
            continue
        if kind != 0:
            if count < len(leaves.codes):
                leaves.codes[count], leaves.levels[count] = code, level
                leaves.log_odds[count] = SURELY_OCCUPIED if kind == OCCUPIED else SURELY_FREE
            count += 1
        code += 1 << 3 * level
        # After a last child, the sum has carried into the parent's digit.
        while level < DEPTH and code >> 3 * level & 7 == 0:
            level += 1
    return count, read

"""Export of a traversability grid as the files that ROS's map server reads."""

import json
from pathlib import Path

import cv2
import numpy as np

from trailbed.core.arrays import Image
from trailbed.system.planning.grid import LAYERS, Traversability

FIRST_LINE = "# Trailbed traversability grid, format 1"
# The grey levels that ROS's own map saver writes.
FREE = 254
BLOCKED = 0
UNKNOWN = 205
_DEFLATE = [cv2.IMWRITE_TIFF_COMPRESSION, 8]


def shades(grid: Traversability) -> Image:
    """Draw the grid as an image, whose top row has the greatest y."""
    difficulty = grid.difficulty
    of_cells = np.select([difficulty <= 1.0, difficulty > 1.0], [FREE, BLOCKED], UNKNOWN)
    return np.append(UNKNOWN, of_cells).astype(np.uint8)[grid.numbers[::-1]]


def files_of(path: Path) -> list[Path]:
    """List the YAML file, the image, and each layer's file."""
    layers = [path.with_name(f"{path.stem}-{layer}.tiff") for layer in LAYERS]
    return [path, path.with_suffix(".pgm"), *layers]


def encode_ros_map(grid: Traversability, path: Path) -> dict[Path, bytes]:
    """Encode the YAML file at `path`, and beside it the image and a float TIFF of each layer."""
    _, image, *layers = files_of(path)
    files = {image: cv2.imencode(".pgm", shades(grid))[1].tobytes()}
    for layer, file in zip(LAYERS, layers, strict=True):
        values = np.ascontiguousarray(grid.raster(getattr(grid, layer))[::-1])
        files[file] = cv2.imencode(".tiff", values, _DEFLATE)[1].tobytes()
    lines = [
        FIRST_LINE,
        f"image: {json.dumps(image.name, ensure_ascii=False)}",
        "mode: trinary",
        f"resolution: {grid.resolution:f}",
        f"origin: [{grid.corner[0]:f}, {grid.corner[1]:f}, 0.0]",
        "negate: 0",
        "occupied_thresh: 0.65",
        "free_thresh: 0.196\n",
    ]
    return files | {path: "\n".join(lines).encode(errors="surrogateescape")}

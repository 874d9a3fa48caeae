"""Packs occupancy maps for the interactive 3D view, which `voxel_view.js` draws."""

import base64
import json
import zlib
from typing import NamedTuple

import numpy as np

from trailbed.core.arrays import Ints, Points
from trailbed.scenarios.engine.scoring.maps import ScoredMap
from trailbed.tools.report.images import colour_scale

_MAX_VOXELS = 1_000_000
_STEPS = 4  # Coordinate steps to a voxel's edge, so that a rotated map stays smooth.
_MIN_HEIGHT_RANGE = 2.0  # m, so that a flat road does not span every colour.
_CORRECT, _FALSE_OCCUPIED, _MISSED, _FALSE_FREE = range(4)  # Indices into the legend.
LEGEND = {
    "correct": "#c9ced6",
    "falsely occupied": "#e69f00",
    "missed surface": "#0072b2",
    "obstacle mapped as free": "#d1003f",
}


class VoxelView(NamedTuple):
    """The content of one map's view in the report."""

    caption: str
    json: str | None
    was_rebuilt: bool
    has_errors: bool


def voxel_view(maps: tuple[ScoredMap, ...]) -> VoxelView:
    """Pack an estimator's final map, after its online map if it was rebuilt."""
    centres, size = maps[-1].occupied, maps[-1].tree.resolution
    if not len(centres):
        return VoxelView("The map is empty.", None, False, False)
    low, high = np.percentile(centres[:, 2], [1, 99]).tolist()
    high = max(high, low + _MIN_HEIGHT_RANGE)
    centre = (centres.min(axis=0) + centres.max(axis=0)) / 2.0
    offsets = centres[:, :2] - centres[:, :2].mean(axis=0)
    east, north = np.linalg.eigh(offsets.T @ offsets)[1][:, -1]
    data = {
        "maps": [_pack(each, centre) for each in maps],
        "heights": [low - centre[2], high - centre[2]],
        "heading": float(np.arctan2(north, east)),
        "heightColours": colour_scale(np.linspace(0.0, 1.0, 256)).tolist(),
        "kindColours": [list(bytes.fromhex(colour[1:])) for colour in LEGEND.values()],
    }
    caption = (
        f"{len(centres):,} occupied voxels of {size:g} m, "
        f"coloured by height from {low:.1f} m (blue) to {high:.1f} m (red)."
    )
    return VoxelView(caption, json.dumps(data), len(maps) > 1, maps[-1].errors is not None)


def _pack(scored: ScoredMap, centre: Points) -> dict[str, object]:
    """Delta-encode the rows of x, y, z and kind, so that they deflate well."""
    points, kinds = _classify(scored)
    size, points = scored.tree.resolution, points - centre
    while len(points) > _MAX_VOXELS:
        size *= 2.0
        _, kept = np.unique(np.floor(points / size) @ (1.0, 2.0**17, 2.0**34), return_index=True)
        points, kinds = points[kept], kinds[kept]
    rows = np.vstack([np.rint(points.T / size * _STEPS), kinds])
    deltas = np.diff(rows, prepend=0).astype("<i4").tobytes()
    voxels = base64.b64encode(zlib.compress(deltas, 4)).decode()
    return {"size": size, "unit": size / _STEPS, "voxels": voxels}


def _classify(scored: ScoredMap) -> tuple[Points, Ints]:
    if (errors := scored.errors) is None:
        return scored.occupied, np.full(len(scored.occupied), _CORRECT)
    kinds = [
        np.where(errors.is_false, _FALSE_OCCUPIED, _CORRECT),
        np.where(errors.is_false_free, _FALSE_FREE, _MISSED),
    ]
    return np.concatenate([scored.occupied, errors.missed]), np.concatenate(kinds)

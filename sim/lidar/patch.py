"""A square of the world, with its ground and props sorted into cells for rays to walk through."""

from typing import NamedTuple

import numpy as np

from trailbed.core.arrays import Floats, Ints
from trailbed.core.jit.records import record_type
from trailbed.sim.geometry import models_of
from trailbed.sim.lidar.models import Models
from trailbed.sim.render.mesh import Records
from trailbed.worlds.ground import Ground
from trailbed.worlds.kinds import Scatter, joined
from trailbed.worlds.world import World

SIDE = 32.0
"""m, a whole number of the terrain's tiles"""
CELLS = 16
CELL = SIDE / CELLS

_MEMBER = record_type(
    [
        ("low", np.float64, 3),  # of a box that holds the prop
        ("high", np.float64, 3),
        ("position", np.float64, 3),
        ("cos", np.float64),  # of its turn about the vertical, over its size
        ("sin", np.float64),
        ("shrink", np.float64),  # one over its size
        ("root", np.int64),
    ]
)


class Patch(NamedTuple):
    """Cells are numbered row by row from the south-west."""

    ground: Ground
    ground_tops: Floats
    """By cell, the ground's greatest height."""
    tops: Floats
    """By cell, the greatest height of anything."""
    top: float
    props: Records
    members: Ints
    """Indices into `props`, cell after cell."""
    starts: Ints
    """Where each cell's members start, and where the last one's end."""


def patch_of(world: World, models: Models, column: int, row: int) -> Patch:
    west, south = column * SIDE, row * SIDE
    ground = world.terrain.around(west + SIDE / 2.0, south + SIDE / 2.0, 0.49 * SIDE)
    stride = round(CELL / ground.cell)
    windows = np.lib.stride_tricks.sliding_window_view(ground.heights, (stride + 1, stride + 1))
    ground_tops = windows[::stride, ::stride].max(axis=(2, 3)).astype(np.float64).ravel()

    props = _placed(_props_near(world, west, south), models)
    cells, members = _sort_into_cells(props, np.array([west, south]))
    tops = ground_tops.copy()
    np.maximum.at(tops, cells, props["high"][members, 2])
    starts = np.searchsorted(cells, np.arange(CELLS**2 + 1))
    return Patch(ground, ground_tops, tops, float(tops.max()), props, members, starts)


def _props_near(world: World, west: float, south: float) -> Scatter:
    """All that may reach into the square."""
    reaches = [kind.radius * kind.sizes[1] for kind in world.props.kinds]
    return joined(
        world.props.within(west - r, south - r, west + SIDE + r, south + SIDE + r, [kind])
        for kind, r in zip(world.props.kinds, reaches, strict=True)
    )


def _placed(scatter: Scatter, models: Models) -> Records:
    props, sizes = np.zeros(len(scatter.sizes), _MEMBER), scatter.sizes
    props["root"], props["position"] = models.roots[models_of(scatter)], scatter.positions
    props["cos"], props["sin"] = np.cos(scatter.headings) / sizes, np.sin(scatter.headings) / sizes
    props["shrink"] = 1.0 / sizes
    roots, radii = models.nodes[props["root"]], scatter.radii
    props["low"] = scatter.positions + np.column_stack([-radii, -radii, roots["low"][:, 2] * sizes])
    props["high"] = scatter.positions + np.column_stack([radii, radii, roots["high"][:, 2] * sizes])
    return props


def _sort_into_cells(props: Records, corner: Floats) -> tuple[Ints, Ints]:
    """Each pair of a cell and a prop whose box reaches into it, in the order of the cells."""
    first = np.clip(np.floor((props["low"][:, :2] - corner) / CELL), 0, CELLS).astype(int)
    end = np.clip(np.ceil((props["high"][:, :2] - corner) / CELL), 0, CELLS).astype(int)
    widths, counts = (end - first)[:, 0], np.prod(end - first, axis=1)
    members = np.repeat(np.arange(len(props)), counts)
    ranks = np.arange(len(members)) - (np.cumsum(counts) - counts)[members]
    rows, columns = np.divmod(ranks, widths[members])
    cells = (first[members, 1] + rows) * CELLS + first[members, 0] + columns
    order = np.argsort(cells, kind="stable")
    return cells[order], members[order]

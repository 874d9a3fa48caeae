"""A world from above, in pale colours that lines can be drawn on."""

from typing import NamedTuple

import cv2
import numpy as np

from trailbed.core.arrays import Floats, Image, Ints, Points
from trailbed.core.jit.kernel import IS_JIT_DISABLED
from trailbed.sim.geometry import model_faces, models_of
from trailbed.tools.preview.colours import to_srgb
from trailbed.tools.preview.plain_props import visible_areas
from trailbed.worlds.ground import Ground
from trailbed.worlds.surfaces import Surface
from trailbed.worlds.world import World

SURFACE_COLOURS = {
    Surface.DIRT: (226, 208, 172),
    Surface.GRAVEL: (210, 208, 202),
    Surface.GRASS: (200, 216, 180),
    Surface.MUD: (140, 110, 84),
    Surface.SAND: (238, 224, 184),
    Surface.SNOW: (244, 247, 250),
    Surface.ICE: (186, 220, 238),
}
_PROP_OPACITY = 0.55
_CROWN_SHARE = 0.65
"""Of a prop's greatest radius, which few of its twigs reach."""
_LARGEST_AREA_WITH_PROPS = 1000.0**2
_CONTOURS = 10
_PIXELS = 100 if IS_JIT_DISABLED else 700
"""Interpreted, the full size would add minutes to every report."""
_BLOCK = 64
"""px"""
_SUBPIXEL_BITS = 4


class Area(NamedTuple):
    """In the world frame, in metres."""

    west: float
    south: float
    east: float
    north: float

    @classmethod
    def around(cls, points: Points, margin: float) -> "Area":
        low, high = points[:, :2].min(axis=0) - margin, points[:, :2].max(axis=0) + margin
        return cls(*low.tolist(), *high.tolist())

    @property
    def width(self) -> float:
        return self.east - self.west

    @property
    def height(self) -> float:
        return self.north - self.south


def terrain_picture(world: World, area: Area, pixels: int = _PIXELS) -> Image:
    """Surfaces, props, shaded relief and contours. North is up. `pixels` is the longer side."""
    cell = max(area.width, area.height) / pixels
    heights, surfaces = _sampled(world, area, cell)
    picture = np.array([SURFACE_COLOURS[surface] for surface in Surface], np.uint8)[surfaces]
    if area.width * area.height <= _LARGEST_AREA_WITH_PROPS:
        covered = _with_props(picture, world, area, cell)
        picture = picture + _PROP_OPACITY * (covered.astype(float) - picture)
    light = _relief(heights, cell)
    return np.clip(picture * light[..., None], 0, 255).astype(np.uint8)[::-1]


def subpixel(pixels: Floats) -> tuple[Ints, int]:
    """Places or lengths as OpenCV draws them between pixels, and its `shift` for them."""
    return np.rint(pixels * 2**_SUBPIXEL_BITS).astype(np.int32), _SUBPIXEL_BITS


def _sampled(world: World, area: Area, cell: float) -> tuple[Floats, Ints]:
    """Heights and surfaces at the pixels' centres. In blocks, as most are far from the trail."""
    rows, columns = round(area.height / cell), round(area.width / cell)

    def block(row: int, column: int) -> Ground:
        west, south = area.west + (column + 0.5) * cell, area.south + (row + 0.5) * cell
        shape = min(rows - row, _BLOCK), min(columns - column, _BLOCK)
        return world.terrain.grid(west, south, cell, shape)

    blocks = [[block(r, c) for c in range(0, columns, _BLOCK)] for r in range(0, rows, _BLOCK)]
    return (
        np.block([[ground.heights for ground in row] for row in blocks]),
        np.block([[ground.surfaces for ground in row] for row in blocks]),
    )


def _with_props(picture: Image, world: World, area: Area, cell: float) -> Image:
    props = world.props.within(*area)
    props = props.select(np.argsort(props.heights, kind="stable"))
    models = models_of(props).tolist()
    colours = {model: _mean_colour(model, world) for model in set(models)}
    centres, shift = subpixel((props.positions[:, :2] - [area.west, area.south]) / cell - 0.5)
    radii, _ = subpixel(_CROWN_SHARE * props.radii / cell)
    covered = picture.copy()
    for model, centre, radius in zip(models, centres.tolist(), radii.tolist(), strict=True):
        cv2.circle(covered, centre, radius, colours[model], cv2.FILLED, cv2.LINE_AA, shift)
    return covered


def _mean_colour(model: int, world: World) -> list[int]:
    faces = model_faces(model, world.visit.season, world.props.kinds)[0]
    areas = visible_areas(faces)
    return to_srgb(areas @ faces.colours / max(areas.sum(), 1e-9)).tolist()


def _relief(heights: Floats, cell: float) -> Floats:
    """A factor for each pixel: light from the north-west, and darker contours."""
    north_slope, east_slope = np.gradient(cv2.GaussianBlur(heights, (0, 0), 0.5 / cell), cell)
    light = 1.0 + 0.35 * np.tanh(east_slope - north_slope)
    smooth = cv2.GaussianBlur(heights, (0, 0), max(2.5 / cell, 5.0))
    bands = np.floor(smooth / max(float(np.ptp(smooth)) / _CONTOURS, 0.25))
    light[1:, 1:][(bands[1:, 1:] != bands[:-1, 1:]) | (bands[1:, 1:] != bands[1:, :-1])] *= 0.85
    return light

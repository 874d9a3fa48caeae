"""Props as placed copies of their prototypes, at the level of detail that their distance needs."""

import math

import numpy as np

from trailbed.core.arrays import Floats, Ints
from trailbed.core.threads import computed_once
from trailbed.sim.render.mesh import GREY, Band, Mesh
from trailbed.sim.render.prop_library import STEPS, STEPS_PER_DETAIL, library_of
from trailbed.sim.render.view import FAR_IN_WOODS, far_limit, may_show
from trailbed.worlds.kinds import KINDS, Kind, Scatter, joined
from trailbed.worlds.props import Props

_STEP_RANGES = np.geomspace(3.1, 12.0, STEPS - 1)
"""In radii of a prop: the distances at which it takes each step to less detail."""
_MIN_DETAIL_RADIUS = 2.0
"""m. Smaller props keep their detail as far as one of this size."""
_LONGEST_REACH = 384.0
"""m"""
_SHRINKING = 0.25
"""The last share of its reach, over which a prop shrinks to nothing instead of popping."""
_NEIGHBOURHOOD_STEP = 8.0


class PropMeshes:
    def __init__(self, props: Props) -> None:
        self._props, self._far = props, far_limit(props.canopy_cover)
        self._kinds = (*(k for k in KINDS if props.densities[k] > 0.0), *props.placed_kinds)
        reaches = [_reach(kind, props.densities[kind]) for kind in KINDS]
        reaches += [_LONGEST_REACH] * len(props.placed_kinds)
        self._reaches = np.minimum(reaches, self._far)
        self._flexibilities = np.array([kind.flexibility for kind in props.kinds])
        self._neighbourhood = computed_once(self._gather, 8)

    def for_camera(
        self, eye: Floats, sides: Floats, focal_length: float, band: Band = GREY
    ) -> Mesh:
        """Nearest first, so that most hidden pixels fail the depth test early.

        The `band` changes only the vertices' albedos.
        """
        props = self._near(eye, sides)
        distances = np.hypot(*(props.positions[:, :2] - eye[:2]).T)
        reaches = self._reaches[props.kinds]
        growth = np.minimum((1.0 - distances / reaches) / _SHRINKING, 1.0)
        # At the far limit haze hides a prop instead.
        growth[(reaches == self._far) & (growth > 0.0)] = 1.0
        order = np.argsort(distances, kind="stable")
        order = order[growth[order] > 0.0]
        props, distances = props.select(order), distances[order]
        steps = np.digitize(distances / np.maximum(props.radii, _MIN_DETAIL_RADIUS), _STEP_RANGES)
        pixels = np.maximum(distances, props.radii) / focal_length
        return self._placed(props._replace(sizes=props.sizes * growth[order]), steps, pixels, band)

    def for_sun(self, centre: Floats, sides: Floats, pixel: float, detail: int) -> Mesh:
        """The props within `FAR_IN_WOODS` of `centre` that are at least a few pixels large."""
        props = self._near(centre, sides)
        distances = np.hypot(*(props.positions[:, :2] - centre[:2]).T)
        props = props.select((props.radii > 5.0 * pixel) & (distances < FAR_IN_WOODS))
        props = props.select(np.argsort(-props.heights, kind="stable"))
        steps = np.full(len(props.kinds), detail * STEPS_PER_DETAIL)
        return self._placed(props, steps, pixel, GREY)

    def _near(self, centre: Floats, sides: Floats) -> Scatter:
        column, row = (math.floor(value / _NEIGHBOURHOOD_STEP) for value in centre[:2])
        props = self._neighbourhood(column, row)
        return props.select(may_show(sides, props.positions, props.radii, props.heights))

    def _gather(self, column: int, row: int) -> Scatter:
        west, south = column * _NEIGHBOURHOOD_STEP, row * _NEIGHBOURHOOD_STEP
        east, north = west + _NEIGHBOURHOOD_STEP, south + _NEIGHBOURHOOD_STEP
        return joined(
            self._props.within(west - reach, south - reach, east + reach, north + reach, [kind])
            for kind, reach in zip(self._props.kinds, self._reaches, strict=True)
        )

    def _placed(self, props: Scatter, steps: Ints, pixels: Floats | float, band: Band) -> Mesh:
        library = library_of(self._kinds, self._props.season, band)
        draws = library.draws.take(
            np.ravel_multi_index((props.kinds, props.variants, steps), library.draws.shape)
        )
        draws["position"], draws["scale"] = props.positions, props.sizes
        draws["cos"], draws["sin"] = np.cos(props.headings), np.sin(props.headings)
        draws["radius"], draws["height"], draws["pixel"] = props.radii, props.heights, pixels
        draws["tone"], draws["texture_shift"] = 0.75 + 0.5 * props.quirks[:, 0], props.quirks[:, 1]
        draws["flexibility"] = self._flexibilities[props.kinds]
        return Mesh(library.vertices, library.faces, draws)


def _reach(kind: Kind, density: float) -> float:
    """How far away it is drawn: until it is small, or further if there are few of it."""
    until_small = min(100.0 * kind.radius, 150.0 * kind.height, FAR_IN_WOODS)
    while_few = math.sqrt(80.0 / density) if density else 0.0
    return max(until_small, min(while_few, 250.0 * kind.radius, _LONGEST_REACH))

"""An occupancy map with the update rule of OctoMap (Hornung et al., 2013; Chou, section 5.3)."""

import math
from typing import Annotated, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from trailbed.core.arrays import Floats, Ints, Points
from trailbed.core.errors import InputError
from trailbed.core.jit.kernel import kernel
from trailbed.core.settings import Settings, Unit
from trailbed.system.mapping.blocks import BlockStore
from trailbed.system.mapping.grid import BLOCK_VOXELS
from trailbed.system.mapping.marks import HIT, MISS, Marks
from trailbed.system.mapping.octree import Nodes, Octree
from trailbed.system.mapping.rays import Beam, cast
from trailbed.system.mapping.thinning import one_per_voxel, usable_points
from trailbed.system.mapping.volume import Volume, as_points


class OccupancySettings(Settings):
    """The defaults are Chou's table 5.1."""

    resolution: Annotated[float, Unit("m")] = Field(
        0.2, ge=0.01, le=10.0, description="Voxel size."
    )
    hit: Annotated[float, Unit("probability")] = Field(
        0.7, gt=0.5, lt=1.0, description="Occupancy of the voxel in which a ray ends."
    )
    miss: Annotated[float, Unit("probability")] = Field(
        0.4, gt=0.0, lt=0.5, description="Occupancy of a voxel that a ray passes."
    )
    clamp_min: Annotated[float, Unit("probability")] = Field(
        0.12, gt=0.0, lt=0.5, description="Lowest occupancy that is kept."
    )
    clamp_max: Annotated[float, Unit("probability")] = Field(
        0.97, gt=0.5, lt=1.0, description="Highest occupancy that is kept."
    )


class OccupancyMap(Volume):
    """It reaches 32,768 voxels from its `origin` along each axis."""

    def __init__(
        self, settings: OccupancySettings | None = None, origin: ArrayLike = (0.0, 0.0, 0.0)
    ) -> None:
        settings = settings or OccupancySettings()
        self.resolution, self.origin = settings.resolution, as_points([origin])[0].astype(float)
        self.skipped_points = 0
        """How many points were not finite, or they or their viewpoint out of reach."""
        hits = _logit(settings.hit) * np.linspace(0.0, 1.0, HIT - MISS + 1, dtype=np.float32)[1:]
        self._changes = np.array([0.0, _logit(settings.miss), *hits], np.float32)
        """By mark."""
        self._clamps = _logit(settings.clamp_min), _logit(settings.clamp_max)
        self._store = BlockStore()

    @classmethod
    def from_octree(cls, tree: Octree, settings: OccupancySettings | None = None) -> Self:
        """To go on with a stored map. The resolution is the tree's."""
        changes = {"resolution": tree.resolution}
        occupancy = cls((settings or OccupancySettings()).model_copy(update=changes), tree.origin)
        voxels = tree.voxels()
        occupancy._store.set(voxels.codes, voxels.log_odds)
        return occupancy

    def insert(
        self,
        viewpoint: ArrayLike,
        points: ArrayLike,
        max_range: float = math.inf,
        *,
        merge: bool = False,
        spare_ground: bool = False,
        range_noise: float = 0.0,
    ) -> None:
        """Add one scan of (N, 3) points, taken from the position `viewpoint`.

        Each voxel is updated at most once, and a hit beats a miss. A ray longer than `max_range`
        only clears, up to that range. `merge` casts one ray to the centre of each voxel that holds
        points, rather than one to each point.

        The other two depart from OctoMap's rule. `spare_ground` keeps falling rays from clearing
        the last voxel's height of their fall. `range_noise`, times a range squared, is that
        range's deviation: a hit counts by the chance that the surface lies in its voxel, and the
        ray stops clearing two deviations early.
        """
        if not max_range > 0.0:
            raise InputError(f"the range of a scan must be above zero, not {max_range}")
        if not 0.0 <= range_noise < math.inf:
            raise InputError(f"the range noise of a scan cannot be {range_noise}")
        start = usable_points(as_points([viewpoint]), self.origin, self.resolution)
        ends, skipped = self._ends_of(scan := as_points(points), merge)
        self.skipped_points += skipped if len(start) else len(scan)
        if len(start):
            beam = Beam(self.resolution, float(max_range), bool(spare_ground), float(range_noise))
            marks = cast(start[0], ends, beam)
            rows = self._store.claim(marks.blocks)
            _update(self._store.values, rows, marks, self._changes, self._clamps)

    def octree(self) -> Octree:
        """A pruned copy of the map as it stands."""
        return Octree(self.resolution, Nodes.of_voxels(*self._store.items()), self.origin).pruned()

    def _ends_of(self, points: Points, merge: bool) -> tuple[Points, int]:
        if merge:
            return one_per_voxel(points, self.origin, self.resolution, centred=True)
        ends = usable_points(points, self.origin, self.resolution)
        return ends, len(points) - len(ends)

    def _log_odds_of(self, codes: Ints) -> Floats:
        return self._store.get(codes)


def _logit(probability: float) -> np.float32:
    return np.float32(math.log(probability / (1.0 - probability)))


@kernel
def _update(
    log_odds: Floats,
    rows: Ints,
    marks: Marks,
    changes: Floats,
    clamps: tuple[np.float32, np.float32],
) -> None:
    """Chou's equations 5.4 and 5.5."""
    lowest, highest = clamps
    for block in range(len(rows)):
        row = rows[block]
        for voxel in range(BLOCK_VOXELS):
            mark = marks.voxels[block * BLOCK_VOXELS + voxel]
            if mark != 0:
                before = log_odds[row, voxel]
                after = changes[mark] if math.isnan(before) else before + changes[mark]
                log_odds[row, voxel] = min(max(after, lowest), highest)

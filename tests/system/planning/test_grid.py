import math

import numpy as np
import pytest

from tests.system.planning.terrain import X, Y, block, ground, map_of
from trailbed.core.errors import InputError
from trailbed.system.mapping.occupancy import OccupancyMap
from trailbed.system.planning.grid import VehicleLimits, traversability


def within(grid, west, east, south=-4.0, north=4.0):
    x, y = grid.centres.T
    return (x > west) & (x < east) & (y > south) & (y < north)


@pytest.mark.parametrize(("degrees", "is_open"), [(0, True), (8, True), (18, True), (33, False)])
def test_a_tilted_plane_has_its_slope_and_its_elevation(degrees, is_open):
    gradient = math.tan(math.radians(degrees)) * np.array([0.8, 0.6])
    grid = traversability(map_of(ground(0.1 + gradient @ [X, Y])))
    inner = within(grid, 2.0, 18.0)
    assert np.degrees(grid.slope[inner]) == pytest.approx(degrees, abs=4.0)
    assert grid.elevation[inner] == pytest.approx(0.1 + grid.centres[inner] @ gradient, abs=0.15)
    assert np.all((grid.difficulty[inner] <= 1.0) == is_open)


@pytest.mark.parametrize(("height", "is_open"), [(0.2, True), (0.6, False), (3.0, False)])
def test_a_block_is_a_step_of_its_height_even_if_its_leaves_are_pruned(height, is_open):
    tree = map_of(ground(), block([8.0, 0.0, 0.0], [8.8, 0.8, 0.2 + height]))
    assert tree.leaves.levels[tree.is_occupied].max() >= 1
    grid = traversability(tree)
    on_block = within(grid, 8.0, 8.8, 0.0, 0.8)
    assert grid.step[on_block] == pytest.approx([height] * 16, abs=0.1)
    assert np.all((grid.difficulty[on_block] <= 1.0) == is_open)
    assert np.all(grid.difficulty[within(grid, 10.0, 19.0)] < 0.1)


def test_a_ditch_is_blocked():
    grid = traversability(map_of(ground(np.where(np.abs(X - 10.0) < 0.2, -0.7, 0.1))))
    assert np.all(grid.difficulty[within(grid, 9.8, 10.2)] > 1.0)


@pytest.mark.parametrize(("underside", "is_open"), [(1.4, False), (2.6, True)])
def test_a_branch_blocks_the_ground_only_if_it_hangs_low(underside, is_open):
    tree = map_of(ground(), block([10.0, -6.0, underside], [10.4, 6.0, underside + 0.4]))
    grid = traversability(tree)
    under = within(grid, 10.0, 10.4)
    assert grid.clearance[under] == pytest.approx(underside - 0.1, abs=0.01)
    assert grid.elevation[under] == pytest.approx(0.1)
    assert np.all((grid.difficulty[under] <= 1.0) == is_open)
    assert np.all(traversability(tree, VehicleLimits(height=1.0)).difficulty[under] <= 1.0)


def test_a_canopy_that_was_seen_from_beneath_is_not_ground():
    occupancy = OccupancyMap()
    occupancy.insert([10.0, 0.0, -9.0], ground(4.1), merge=True)
    grid = traversability(occupancy.octree())
    assert np.isnan(grid.difficulty[within(grid, 9.0, 11.0, -1.0, 1.0)]).all()


def test_roughness_is_the_scatter_of_the_ground():
    bumps = 0.2 * ((np.floor(X / 0.2) + np.floor(Y / 0.2)) % 2)
    grid = traversability(map_of(ground(0.1 + bumps)))
    assert grid.roughness[within(grid, 2.0, 18.0)] == pytest.approx(0.1, abs=0.005)


def test_an_empty_or_a_vast_map_is_refused():
    with pytest.raises(InputError, match="no occupied voxel"):
        traversability(OccupancyMap().octree())
    occupancy = OccupancyMap()
    for place in (-3000.0, 3000.0):
        occupancy.insert([place, place, 1.0], [[place, place, 0.0]])
    with pytest.raises(InputError, match="above the limit"):
        traversability(occupancy.octree())

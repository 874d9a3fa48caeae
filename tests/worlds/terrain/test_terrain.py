import numpy as np
import pytest

from tests.sim.render.rides import FLAT, forest
from tests.worlds.builders import beside, build_world
from trailbed.core.randomness import random_stream
from trailbed.worlds.materials.surfaces import Surface
from trailbed.worlds.terrain.heightfield import Heightfield, sample_heightfield
from trailbed.worlds.terrain.perlin_noise import noise_field
from trailbed.worlds.terrain.surface_map import SurfacePatch


def grid_heights(world, points):
    return np.array(
        [sample_heightfield(world.terrain.around(x, y, 1.0), x, y)[0] for x, y in points]
    )


def surface_at(world, station, offset):
    x, y = beside(world.route, station, offset)
    return list(Surface)[sample_heightfield(world.terrain.around(x, y, 1.0), x, y)[3]]


def test_a_noise_field_has_about_the_sigma_of_its_spectrum():
    field = noise_field(random_stream(0, "test"), {10.0: 3.0, 2.0: 4.0})
    values = field.at(np.random.default_rng(0).uniform(-2000.0, 2000.0, (20_000, 2)))
    assert values.mean() == pytest.approx(0.0, abs=0.2)
    assert values.std() == pytest.approx(5.0, rel=0.15)


def test_bilinear_sampling_reproduces_a_plane():
    y, x = np.mgrid[20:25, 10:16].astype(np.float32)
    ground = Heightfield(10.0, 20.0, 1.0, 0.5 * x - 0.25 * y, np.full(x.shape, 3, np.uint8), x)
    assert sample_heightfield(ground, 12.3, 21.6) == pytest.approx((0.75, 0.5, -0.25, 3))


def test_tiles_agree_along_their_edges_and_between_levels():
    world = forest()
    column, row = (world.route.point(0.0) // 32.0).astype(int).tolist()
    tile = world.terrain.tile(2 * column, 2 * row).heights
    assert np.array_equal(tile[:, -1], world.terrain.tile(2 * column + 1, 2 * row).heights[:, 0])
    assert np.array_equal(tile[-1], world.terrain.tile(2 * column, 2 * row + 1).heights[0])
    assert np.array_equal(tile[::2, ::2], world.terrain.tile(column, row, 1).heights[:33, :33])


def test_the_grid_under_the_wheels_is_the_ground_under_the_props():
    world = forest()
    points = world.route.point(40.0) + np.random.default_rng(0).uniform(-15.0, 15.0, (300, 2))
    ground = world.terrain.around(*world.route.point(40.0), 16.0)
    gridded = [sample_heightfield(ground, x, y)[0] for x, y in points]
    assert world.terrain.at(points)[0] == pytest.approx(gridded, abs=0.02)


@pytest.mark.parametrize("seed", range(3))
def test_the_route_has_the_relief_that_its_steepest_grade_allows(seed):
    def profile(**changes):
        world = forest(seed, length=700.0, roughness=0, **changes)
        return world.terrain.at(world.route.point(np.arange(700.0)))[0]

    assert np.ptp(profile(relief=5, max_grade=1)) == pytest.approx(5.0, rel=0.02)
    assert np.abs(np.diff(profile(relief=90, max_grade=0.1))).max() == pytest.approx(0.1, rel=0.05)


def test_the_trail_is_cut_as_deep_as_asked():
    world, stations = forest(**FLAT | {"trail_depth": 0.4}), np.arange(0.0, 300.0, 7.0)
    for offset, height in [(0.0, -0.4), (1.5, -0.4), (-6.0, 0.0)]:
        heights, distances = world.terrain.at(beside(world.route, stations, offset))
        assert heights == pytest.approx(height, abs=1e-6)
        assert distances == pytest.approx(abs(offset), abs=0.02)


def test_a_patch_covers_its_stretch_of_the_trail_even_across_the_start():
    world = forest(patches=[SurfacePatch(290.0, 320.0, Surface.MUD)])
    surfaces = [surface_at(world, station, 0.5) for station in (288.0, 292.0, 18.0, 22.0)]
    assert surfaces == [Surface.DIRT, Surface.MUD, Surface.MUD, Surface.DIRT]
    assert surface_at(world, 5.0, 6.0) == Surface.GRASS


def test_the_finest_grid_resolves_the_ruts():
    world, stations = forest(**FLAT | {"ruts": 0.06}, length=1000.0), np.arange(0.0, 1000.0, 5.0)
    middle, left, right = (
        grid_heights(world, beside(world.route, stations, offset)) for offset in (0.0, 0.65, -0.65)
    )
    assert [left.mean(), right.mean()] == pytest.approx([-0.06, -0.06], rel=0.2)
    assert np.abs(middle).max() < 0.006


def test_the_finest_grid_resolves_washboard_of_one_metre():
    world, stations = forest(**FLAT, washboard=0.03), np.arange(0.0, 200.0, 0.1)
    heights = grid_heights(world, beside(world.route, stations, 0.65))
    strongest = np.fft.rfftfreq(len(heights), 0.1)[np.abs(np.fft.rfft(heights)).argmax()]
    assert strongest == pytest.approx(1.0, abs=0.01)
    assert 0.02 < np.ptp(heights) <= 0.03


def test_banks_are_heaped_beside_the_trail():
    world, stations = forest(**FLAT, banks=1.0, length=1000.0), np.arange(1000.0)
    heights = [world.terrain.at(beside(world.route, stations, d))[0].mean() for d in (1, 4.1, 8)]
    assert heights == pytest.approx([0.0, 1.0, 0.0], abs=0.1)


def test_a_quarrys_walls_rise_in_level_benches():
    world = build_world("quarry", route=[[0, 0], [400, 0]], **FLAT, banks=0, washboard=0)
    points = np.random.default_rng(0).uniform([0.0, 12.0], [400.0, 100.0], (4000, 2))
    steps = world.terrain.at(points)[0] / world.settings.benches
    assert np.mean(np.abs(steps - np.round(steps)) < 1e-6) > 0.7
    assert set(np.round(steps)) == {0, 1, 2, 3, 4}


@pytest.mark.parametrize("preset", ["desert", "quarry"])
def test_landforms_do_not_depend_on_what_else_is_asked_for(preset):
    terrain = build_world(preset).terrain
    points = np.random.default_rng(0).normal(0.0, [[[50.0]], [[600.0]]], (2, 60, 2)).reshape(-1, 2)
    one_by_one = [terrain.at(point[None])[0][0] for point in points]
    assert np.array_equal(terrain.at(points)[0], one_by_one)


def test_natural_patches_cover_their_share_of_the_trail_where_it_is_level():
    world, stations = forest(length=2000.0, patch_share=0.2, roughness=0), np.arange(2000.0)
    points = world.route.point(stations)
    is_mud = world.terrain.surfaces_at(points) == Surface.MUD.code
    grades = np.abs(np.gradient(world.terrain.at(points)[0]))
    assert is_mud.mean() == pytest.approx(0.2, abs=0.02)
    assert grades[is_mud].mean() < 0.7 * grades.mean()
    assert set(forest().terrain.surfaces_at(forest().route.point(stations))) == {Surface.DIRT.code}


def test_the_surface_at_a_point_is_the_one_that_a_wheel_meets():
    world = build_world("meadow", season="winter", winter_snow=0.5)
    points = world.route.point(40.0) + np.random.default_rng(0).uniform(-6.0, 6.0, (500, 2))
    ground = world.terrain.around(*world.route.point(40.0), 8.0)
    assert world.terrain.surfaces_at(points).tolist() == [
        sample_heightfield(ground, *p)[3] for p in points
    ]

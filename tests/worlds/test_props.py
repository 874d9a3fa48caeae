import numpy as np
import pytest
from scipy.spatial import KDTree

from tests.sim.render.rides import BARE, forest
from tests.worlds.builders import build_world
from trailbed.worlds.prop_kinds import (
    BROADLEAF,
    BUSH,
    CONIFER,
    FRUIT_TREE,
    HEDGE,
    KINDS,
    LOG,
    ROCK,
)


def test_densities_are_those_of_the_settings():
    props = forest(trees=100, conifer_share=0.25, bushes=50, rocks=1).props
    counts = np.bincount(props.within(500.0, 500.0, 1500.0, 1500.0).kinds)
    per_hectare = [counts[KINDS.index(kind)] / 100 for kind in (BROADLEAF, CONIFER, BUSH, ROCK)]
    assert per_hectare == pytest.approx([75, 25, 50, 1], rel=0.08, abs=0.3)


def test_a_bare_world_has_no_props():
    props = forest(**BARE).props.within(-60.0, -60.0, 60.0, 60.0, KINDS)
    assert props.positions.shape == (0, 3)
    assert props.radii.shape == (0,)


def test_props_do_not_depend_on_how_they_are_asked_for():
    def positions(props, *rectangles):
        return sorted(tuple(p) for sides in rectangles for p in props.within(*sides).positions)

    whole = positions(forest().props, (-70, -10, 90, 50))
    assert whole == positions(forest().props, (13, -10, 90, 50), (-70, -10, 13, 50))
    assert whole != positions(forest(seed=1).props, (-70, -10, 90, 50))


def test_one_kinds_density_leaves_the_others_in_place():
    trees = [forest(rocks=rocks).props.within(0, 0, 90, 90, [BROADLEAF]) for rocks in (0, 900)]
    assert np.array_equal(trees[0].positions, trees[1].positions)


def test_props_stand_on_the_ground_and_off_the_trail():
    world = forest(trail_width=5, orchard_rows=2, scrub=50, boulders=20, flowers=1)
    props = world.props.within(-70.0, -70.0, 70.0, 70.0, KINDS)
    centre_line = KDTree(world.route.point(np.arange(0.0, 300.0, 0.1)))
    assert set(props.kinds) == set(range(len(KINDS))) - {KINDS.index(HEDGE)}
    assert centre_line.query(props.positions[:, :2])[0].min() > 2.5
    assert props.positions[:, 2] == pytest.approx(world.terrain.at(props.positions[:, :2])[0])


def test_obstacles_are_the_trunks_and_cover_logs_from_end_to_end():
    props, area = forest().props, (0.0, 0.0, 150.0, 150.0)
    obstacles = props.obstacles(*area)
    index = KDTree(obstacles.centres[:, :2])
    assert index.query(props.within(*area, [BROADLEAF, CONIFER]).positions[:, :2])[0].max() == 0.0
    logs = props.within(*area, [LOG])
    arms = (logs.radii * [np.cos(logs.headings), np.sin(logs.headings)]).T
    for along in np.linspace(-1.0, 1.0, 15):
        gaps, nearest = index.query(logs.positions[:, :2] + along * arms)
        assert np.mean(gaps < obstacles.radii[nearest]) > 0.95


def test_an_orchard_is_the_same_from_one_tree_to_the_next():
    world = build_world("orchard", route=[[0, 0], [400, 0]])

    def trees_ahead(station):
        trees = world.props.within(station + 1.0, -99.0, station + 61.0, 99.0, [FRUIT_TREE])
        assert len(set(trees.variants)) == 1
        assert np.ptp(trees.sizes) < 0.07
        return np.array(sorted((trees.positions[:, :2] - [station, 0.0]).round(3).tolist()))

    assert len(trees_ahead(0.0)) == 12 * 12
    assert trees_ahead(0.0) == pytest.approx(trees_ahead(135.0), abs=0.01)


def test_orchard_rows_keep_off_a_trail_that_crosses_itself():
    world = build_world("orchard", route={"shape": "figure-eight", "length": 300})
    trees = world.props.within(-150.0, -150.0, 150.0, 150.0, [FRUIT_TREE])
    assert world.terrain.at(trees.positions[:, :2])[1].min() > 3.5


def test_the_narrow_trail_is_hemmed_in_by_bushes():
    world = build_world("meadow", route="narrow-trail")
    hedges = KDTree(world.props.within(-50.0, -50.0, 300.0, 200.0, [HEDGE]).positions[:, :2])
    gaps, _ = hedges.query(world.route.point(np.arange(287.0)))
    assert world.settings.trail_width == 2.4
    assert np.quantile(gaps, 0.9) < 3.5

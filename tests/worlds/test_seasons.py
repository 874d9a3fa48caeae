import numpy as np
import pytest

from tests.worlds.builders import build_world
from trailbed.worlds.materials.appearance import Label
from trailbed.worlds.materials.surfaces import Surface
from trailbed.worlds.materials.textures import texture
from trailbed.worlds.prop_kinds import BROADLEAF, CONIFER, HERBS, LOOSE, TREES
from trailbed.worlds.seasons import Season
from trailbed.worlds.vegetation.prototypes import prototype

AREA = (-60.0, -60.0, 140.0, 140.0)


def positions(world, kinds, area=AREA):
    return set(map(tuple, world.props.within(*area, kinds).positions.tolist()))


@pytest.mark.parametrize("season", Season)
def test_seasons_keep_the_trunks_and_the_ground_exactly(season):
    summer, other = build_world("forest"), build_world("forest", season=season)
    assert positions(other, [*TREES, *LOOSE]) == positions(summer, [*TREES, *LOOSE])
    assert np.array_equal(other.terrain.tile(0, 0).heights, summer.terrain.tile(0, 0).heights)
    for kind in TREES:
        trunk, in_summer = prototype(kind, 1, season)[0][0], prototype(kind, 1)[0][0]
        assert trunk.material == in_summer.material
        assert np.array_equal(trunk.vertices, in_summer.vertices)


def test_broadleaves_turn_thin_out_and_go_bare_while_conifers_stay():
    spring, summer, autumn, winter = (prototype(BROADLEAF, 1, s)[0][-1].material for s in Season)
    solid = [np.isfinite(texture(m.pattern)).mean() for m in (winter, autumn, summer)]
    assert solid == sorted(solid)
    assert solid[0] < 0.25 * solid[2]
    assert spring.colour[1] > spring.colour[0]
    assert autumn.colour[0] > autumn.colour[1]
    assert winter.label is Label.WOOD
    assert len({prototype(CONIFER, 1, season)[0][-1].material for season in Season}) == 1


@pytest.mark.parametrize(("season", "share"), [("winter", 0.3), ("winter", 0.9), ("autumn", 0.9)])
def test_snow_covers_its_share_of_the_ground_in_winter_alone(season, share):
    points = np.random.default_rng(0).uniform(-900.0, 900.0, (5000, 2))
    surfaces = build_world("forest", season=season, winter_snow=share).terrain.surfaces_at(points)
    expected = share if season == "winter" else 0.0
    assert np.mean(surfaces == Surface.SNOW.code) == pytest.approx(expected, abs=0.03)


def test_a_larger_share_of_changes_includes_a_smaller_ones():
    whole_tiles = (-64.0, -64.0, 128.0, 128.0)
    before, some, more = (
        positions(build_world("forest", changed_objects=share), LOOSE, whole_tiles)
        for share in (0, 0.2, 0.6)
    )
    assert len(before - some) / len(before) == pytest.approx(0.2, abs=0.03)
    assert len(before - more) / len(before) == pytest.approx(0.6, abs=0.03)
    assert before - some < before - more
    assert some - before < more - before
    assert len(more - before) / len(before - more) == pytest.approx(0.5, abs=0.06)


def test_changes_spare_what_is_rooted_and_keep_the_trail_clear():
    before, after = build_world("forest"), build_world("forest", changed_objects=1.0)
    assert positions(after, [*TREES, *HERBS]) == positions(before, [*TREES, *HERBS])
    moved = np.array(list(positions(after, LOOSE)))
    heights, distances = after.terrain.at(moved[:, :2])
    assert moved[:, 2] == pytest.approx(heights)
    assert distances.min() > after.settings.trail_width / 2.0 + 0.6

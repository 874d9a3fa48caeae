import math

import numpy as np
import pytest

from tests.sim.render.rides import BARE, FLAT, forest, looking, on_trail
from trailbed.core.calibration import Pinhole
from trailbed.core.pose import LEVEL_FROM_OPTICAL
from trailbed.sim.atmosphere.conditions import Conditions
from trailbed.sim.render.daylight import daylight, sun_direction
from trailbed.sim.render.renderer import Renderer
from trailbed.sim.render.sky import WIND_ALOFT
from trailbed.worlds.materials.appearance import Label
from trailbed.worlds.materials.colour import GREY, RGB
from trailbed.worlds.materials.surfaces import Surface
from trailbed.worlds.terrain.surface_map import SurfacePatch

CAMERA, TINY = Pinhole(161, 91, 100.0, 100.0, 80.0, 45.0), Pinhole(9, 9, 300.0, 300.0, 4.0, 4.0)
DOWN = math.pi / 2


@pytest.fixture(scope="module")
def plain():
    return Renderer(forest(**BARE, **FLAT, wayside_surface="gravel", trail_surface="gravel"))


@pytest.fixture(scope="module")
def woods():
    world = forest(patches=[SurfacePatch(70.0, 80.0, Surface.MUD)])
    return Renderer(world), on_trail(world, 70.0) @ LEVEL_FROM_OPTICAL


@pytest.mark.parametrize("distance", [10.0, 20.0, 30.0])
def test_fog_leaves_a_twentieth_of_a_contrast_at_the_visibility(plain, distance):
    def contrast(visibility):
        conditions = Conditions(clouds=1, visibility=visibility)
        pose = looking((300.0, 300.0, distance), pitch=DOWN)
        ground = plain.render(TINY, [pose], conditions)[0].luminance
        return ground.std() / daylight(40.46, conditions).total

    assert contrast(30.0) / contrast(300_000) == pytest.approx(0.05 ** (distance / 30), rel=0.02)


@pytest.mark.parametrize("clouds", [0.2, 0.6])
def test_clouds_hide_the_sun_for_their_share_of_the_time(plain, clouds):
    conditions, pose = Conditions(clouds=clouds, wind=10), looking((300, 300, 25), pitch=DOWN)
    day, times = daylight(40.46, conditions), 3.0 * np.arange(150)
    views = [plain.render(TINY, [pose], conditions, time)[0] for time in times]
    sun = np.array([view.sunlight[0] for view in views]) / day.direct
    ground = np.array([view.luminance.mean() for view in views])
    assert sun.mean() == pytest.approx(1.0 - clouds, abs=0.15)
    swing = 1.0 + day.direct * day.to_sun[2] / day.diffuse
    assert ground.max() / ground.min() == pytest.approx(swing, rel=0.03)
    assert np.corrcoef(sun, ground)[0, 1] > 0.99


def test_cloud_shadows_drift_with_the_wind_and_fall_where_the_suns_disc_is_hidden(plain):
    conditions, (east, north, up) = Conditions(clouds=0.5, wind=4), sun_direction(40.46, 14.0)
    angles = {"pitch": -math.asin(up), "yaw": math.atan2(north, east)}

    def sunward(x, time):
        return plain.render(TINY, [looking((x, 300, 2), **angles)], conditions, time)[0]

    views = [sunward(300.0, time) for time in range(0, 600, 30)]
    for time, view in zip(range(0, 600, 30), views, strict=True):
        assert (view.luminance.max() > 1e6) == (view.sunlight[0] > 100.0)
        carried = sunward(300.0 + WIND_ALOFT * 4 * 2.0, time + 2.0)
        assert carried.sunlight == pytest.approx(view.sunlight, abs=100.0)
    assert {bool(view.sunlight[0] > 100.0) for view in views} == {True, False}


def test_headlights_fall_off_with_the_square_of_the_distance(plain):
    night, wide = Conditions(time_of_day=0, headlights=True), Pinhole(101, 101, 80.0, 80.0, 50, 50)

    def lit_share(height):
        """Mean illuminance, up to a factor, with the albedo divided out."""
        pose = [looking((300.0, 300.0, height), pitch=DOWN)]
        lit, even = (
            plain.render(wide, pose, c)[0].luminance for c in (night, Conditions(clouds=1))
        )
        return np.mean(lit / even)

    assert lit_share(6.0) / lit_share(12.0) == pytest.approx(4.0, rel=0.05)
    night = Conditions(time_of_day=0)
    assert lit_share(6.0) < 1e-6


def test_wind_moves_leaves_in_proportion_and_leaves_trunks_and_ground(woods):
    renderer, pose = woods

    def seen(wind, time):
        conditions = Conditions(wind=wind)
        depth = renderer.render(CAMERA, [pose], conditions, time)[0].depth
        return np.minimum(depth, 1e4), renderer.labels(CAMERA, pose, conditions, time)

    (calm, labels), (windy, windy_labels) = seen(0, 0.0), seen(8, 1.0)
    rigid = (labels == windy_labels) & ~np.isin(labels, [Label.FOLIAGE, Label.LOW_PLANTS])
    assert np.mean(calm[rigid] == windy[rigid]) > 0.99
    assert np.array_equal(calm, seen(0, 1.0)[0])
    assert not np.array_equal(windy, seen(8, 1.1)[0])
    leaves = labels == Label.FOLIAGE
    light, double = (np.median(np.abs(seen(wind, 1.0)[0] - calm)[leaves]) for wind in (0.1, 0.2))
    assert double / light == pytest.approx(2.0, rel=0.1)


def test_labels_name_what_the_depth_shows(woods):
    renderer, pose = woods
    labels = renderer.labels(CAMERA, pose, Conditions(), 3.0)
    depth = renderer.render(CAMERA, [pose], Conditions(), 3.0)[0].depth
    assert np.array_equal(labels == Label.SKY, np.isinf(depth))
    assert labels[-1, 80] == Label.MUD
    assert {Label.DIRT, Label.WOOD, Label.FOLIAGE} <= set(labels.ravel())


def test_the_bands_of_a_colour_view_add_up_to_about_the_grey_one(woods):
    renderer, pose = woods
    view = renderer.render(CAMERA, [pose], Conditions(), bands=[*RGB, GREY])[0]
    assert np.tensordot(GREY, view.bands[:3], 1) == pytest.approx(view.bands[3], rel=0.1)
    red, green, blue, _ = np.median(
        view.bands[:, renderer.labels(CAMERA, pose, Conditions()) == Label.FOLIAGE], axis=1
    )
    assert green > max(red, blue)


def test_a_view_is_the_same_beside_one_that_faces_elsewhere(woods):
    renderer, pose = woods
    aside = looking(pose.translation, yaw=2.0)
    together, alone = (
        renderer.render(CAMERA, poses, Conditions())[-1] for poses in ([pose, aside], [aside])
    )
    assert np.array_equal(together.depth, alone.depth)

"""The meshes, levels of detail and materials of the ground and the props."""

import math
from itertools import pairwise

import cv2
import numpy as np
import pytest

from tests.sim.render.rides import BARE, FLAT, looking, on_trail
from tests.worlds.builders import build_world
from trailbed.core.calibration import Pinhole
from trailbed.core.pose import LEVEL_FROM_OPTICAL
from trailbed.sim.atmosphere.conditions import Conditions
from trailbed.sim.render.mesh import ALBEDO
from trailbed.sim.render.projection import perspective
from trailbed.sim.render.prop_instancing import PropInstancer
from trailbed.sim.render.renderer import Renderer
from trailbed.sim.render.terrain_mesh import terrain_mesh
from trailbed.worlds.prop_kinds import BROADLEAF, CONIFER

CAMERA = Pinhole(160, 120, 120.0, 120.0, 79.5, 59.5)
RED, BLUE = (1.0, 0.0, 0.0), (0.0, 0.0, 1.0)
OVERCAST = Conditions(clouds=1, wind=0)


def view(world, pose, conditions=OVERCAST, camera=CAMERA):
    return Renderer(world).render(camera, [pose], conditions)[0]


def test_a_band_changes_nothing_but_albedos():
    world = build_world("meadow")
    pose = on_trail(world, 30.0) @ LEVEL_FROM_OPTICAL
    eye, sides, props = (
        pose.translation,
        perspective(CAMERA, pose).frustum(),
        PropInstancer(world.props),
    )
    for red, blue in (
        [terrain_mesh(world, eye, sides, band=band) for band in (RED, BLUE)],
        [props.for_camera(eye, sides, CAMERA.fx, band) for band in (RED, BLUE)],
    ):
        used = (red.draws["first_vertex"] + red.draws["vertex_count"]).max()
        differs = np.any(red.vertices[:used] != blue.vertices[:used], axis=0)
        assert np.flatnonzero(differs).tolist() == [ALBEDO]
        assert np.array_equal(red.faces, blue.faces)
        assert np.array_equal(red.draws, blue.draws)


def test_smooth_surfaces_lose_their_texture_close_up():
    def fine_contrast(surface):
        world = build_world("forest", **BARE, **FLAT, wayside_surface=surface)
        image = np.log(view(world, looking((300.0, -300.0, 1.0), pitch=math.pi / 2)).luminance)
        return np.std(image - cv2.GaussianBlur(image, (0, 0), 2.0))

    rough, smooth = ("dirt", "gravel", "grass"), ("sand", "snow", "ice")
    assert max(map(fine_contrast, smooth)) < 0.3 * min(map(fine_contrast, rough))


@pytest.mark.parametrize("preset", ["meadow", "desert"])
def test_open_terrain_reaches_to_ridges_that_are_where_the_terrain_says(preset):
    world = build_world(preset, **BARE, scrub=0)
    pose = on_trail(world, 40.0, height=8.0) @ LEVEL_FROM_OPTICAL
    points = CAMERA.back_project(view(world, pose).depth)
    ranges, points = np.linalg.norm(points, axis=1), pose.apply(points)
    errors = np.abs(points[:, 2] - world.terrain.at(points[:, :2])[0]) / ranges
    assert np.mean(ranges > 500.0) > 0.03
    # Within half of one of the mesh's cells, which are at least 1/32 of their distance.
    assert np.quantile(errors[ranges > 500.0], 0.95) < 1.0 / 64.0


def test_the_depth_image_shows_ruts_and_washboard():
    world = build_world("forest", **BARE, **FLAT, ruts=0.06, washboard=0.03)
    pose = on_trail(world, 40.0, height=2.5, pitch=math.pi / 2) @ LEVEL_FROM_OPTICAL
    points = pose.apply(CAMERA.back_project(view(world, pose).depth))
    heights, _ = world.terrain.at(points[:, :2])
    assert np.std(points[:, 2] - heights) < 0.2 * np.std(heights)


@pytest.mark.parametrize(("kind", "conifer_share"), [(BROADLEAF, 0), (CONIFER, 1)])
def test_a_tree_keeps_its_bulk_as_it_recedes(kind, conifer_share):
    world = build_world(
        "forest", **BARE | {"trees": 0.3}, **FLAT, conifer_share=conifer_share, logs_per_tree=0
    )
    trees, renderer = world.props.within(400, 400, 1100, 1100, [kind]), Renderer(world)
    for foot, height in zip(trees.positions[:3], trees.heights, strict=False):
        areas = []
        for distance in height * np.geomspace(0.6, 6.0, 30):
            focal_length = 90.0 * distance / height
            camera = Pinhole(120, 120, focal_length, focal_length, 59.5, 59.5)
            pose = looking(foot + np.array([-distance, 0.0, height / 2.0]))
            depth = renderer.render(camera, [pose], OVERCAST)[0].depth
            points = camera.back_project(depth)
            is_tree = (np.abs(points[:, 2] - distance) < 8.0) & (pose.apply(points)[:, 2] > 0.5)
            areas.append(np.sum(points[is_tree, 2] ** 2) / focal_length**2)
        assert max(abs(math.log(after / before)) for before, after in pairwise(areas)) < 0.2
        assert 0.75 < areas[-1] / areas[0] < 1.5


@pytest.mark.parametrize("season", ["summer", "winter"])
def test_the_canopy_is_what_a_camera_sees_overhead(season):
    world, upward = build_world("forest", season=season), Pinhole(200, 200, 50.0, 50.0, 99.5, 99.5)
    renderer, stations = Renderer(world), np.arange(0.0, 300.0, 15.0)
    # What each pixel adds to the light on level ground.
    weights = np.linalg.norm(upward.back_project(np.ones((200, 200))), axis=1) ** -4.0
    seen = []
    for station in stations:
        pose = on_trail(world, station, pitch=-math.pi / 2) @ LEVEL_FROM_OPTICAL
        depth = renderer.render(upward, [pose], OVERCAST)[0].depth
        seen.append(np.average(np.isfinite(depth).ravel(), weights=weights))
    modelled = world.props.canopy_at(world.route.point(stations))
    assert modelled.mean() == pytest.approx(np.mean(seen), abs=0.1)
    assert np.corrcoef(modelled, seen)[0, 1] > 0.7

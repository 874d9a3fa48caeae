import math

import cv2
import numpy as np
import pytest
from scipy.spatial import KDTree

from tests.sim.render.rides import BARE, FLAT, forest, looking, on_trail
from trailbed.core.calibration import Pinhole
from trailbed.core.pose import LEVEL_FROM_OPTICAL
from trailbed.sim.atmosphere.conditions import Conditions
from trailbed.sim.render.daylight import daylight
from trailbed.sim.render.renderer import Renderer
from trailbed.worlds.materials.appearance import ground_materials
from trailbed.worlds.materials.colour import GREY, in_band
from trailbed.worlds.materials.surfaces import Surface
from trailbed.worlds.prop_kinds import BROADLEAF
from trailbed.worlds.terrain.surface_map import SurfacePatch

CAMERA = Pinhole(402, 222, 240.0, 240.0, 200.5, 110.5)
CLEAR, OVERCAST = Conditions(clouds=0, wind=0), Conditions(clouds=1, wind=0)
DOWN = math.pi / 2


@pytest.fixture(scope="module")
def woods():
    world = forest()
    return world, Renderer(world)


@pytest.fixture(scope="module")
def plain():
    return Renderer(forest(**BARE, **FLAT, wayside_surface="gravel", trail_surface="gravel"))


def view(renderer, pose, conditions=OVERCAST, camera=CAMERA):
    return renderer.render(camera, [pose], conditions)[0]


def rays(pose, camera=CAMERA):
    directions = camera.back_project(np.ones((camera.height, camera.width))) @ pose.rotation.T
    return directions.reshape(camera.height, camera.width, 3)


def seen_again(first, pose, second, other_pose):
    """Return the luminances, in two views, of the points that are visible in both."""
    points = (other_pose.inverse() @ pose).apply(CAMERA.back_project(first.depth))
    pixels = points[:, :2] / points[:, 2:] * CAMERA.fx + [CAMERA.cx, CAMERA.cy]
    sources = np.full((*first.depth.shape, 2), -9.0, np.float32)
    sources[np.isfinite(first.depth)] = pixels
    luminance, depth = (
        cv2.remap(image, sources, None, cv2.INTER_LINEAR)
        for image in (second.luminance, second.depth)
    )
    shown = np.isfinite(first.depth)
    shown[shown] = np.abs(depth[shown] / points[:, 2] - 1.0) < 0.01
    return first.luminance[shown], luminance[shown]


@pytest.mark.parametrize(
    ("position", "angles"),
    [
        ((0.0, 0.0, 1.5), (0.0, 0.0, 0.0)),
        ((3.3, -8.1, 0.3), (0.4, 0.3, 2.0)),
        ((9000.2, -7000.7, 12.0), (-1.0, 1.1, -0.7)),
    ],
)
def test_depth_of_level_ground_is_the_closed_form(plain, position, angles):
    pose = looking(position, *angles)
    depth, descent = view(plain, pose).depth, -rays(pose)[..., 2]
    expected = position[2] / descent
    near = (expected > 0.0) & (expected < 80.0)
    assert depth.dtype == np.float32
    assert depth[near] == pytest.approx(expected[near], rel=2e-4)
    assert np.all(depth[descent <= 0.0] == np.inf)


@pytest.mark.parametrize("station", [0.0, 77.7, 190.0])
def test_rough_ground_is_where_the_terrain_says_and_has_no_cracks(station):
    world = forest(**BARE, bumpiness=0.5)
    pose = on_trail(world, station, height=2.5, pitch=0.25) @ LEVEL_FROM_OPTICAL
    depth = view(Renderer(world), pose).depth
    points = CAMERA.back_project(depth, step=3)
    ranges, points = np.linalg.norm(points, axis=1), pose.apply(points)
    errors = np.abs(points[:, 2] - world.terrain.at(points[:, :2])[0])
    assert np.median(errors[ranges < 8.0]) < 0.003
    assert np.quantile(errors / ranges, 0.99) < 0.01
    # Seen upright, the ground has sky only above it, so a crack would be sky under ground.
    assert not np.any(np.isinf(depth[1:]) & (depth[:-1] < 100.0) & np.isfinite(depth[-1]))


def test_a_tree_is_seen_where_it_stands():
    world = forest(**BARE | {"trees": 4, "conifer_share": 0}, **FLAT)
    foot = world.props.within(200, 200, 400, 400, [BROADLEAF]).positions[0]
    depth = view(Renderer(world), looking(foot + np.array([-6.0, 0.0, 0.6]))).depth
    assert 5.5 < depth[110, 200] < 5.95


@pytest.mark.parametrize("seed", range(3))
def test_no_branch_hangs_in_the_vehicles_way(seed):
    world, upward = forest(seed), Pinhole(32, 32, 40.0, 40.0, 15.5, 15.5)
    renderer = Renderer(world)
    for station in np.arange(0.0, 300.0, 2.0):
        pose = on_trail(world, station, height=0.3, pitch=-DOWN) @ LEVEL_FROM_OPTICAL
        assert 0.3 + view(renderer, pose, camera=upward).depth.min() > 2.0


def test_the_sun_is_seen_in_the_south_west_at_two_in_the_afternoon(plain):
    # From the spherical triangle of pole, zenith and sun, at 40.46 degrees north.
    azimuth, elevation = math.radians(245.2), math.radians(59.6)
    pose = looking((0.0, 0.0, 2.0), pitch=-elevation, yaw=math.pi / 2 - azimuth)
    luminance = view(plain, pose, CLEAR).luminance
    assert np.argwhere(luminance > 1e8).mean(axis=0) == pytest.approx([110.5, 200.5], abs=1.0)


def test_a_trees_shadow_falls_away_from_the_sun():
    world = forest(**BARE | {"trees": 1, "conifer_share": 0}, **FLAT)
    trees, renderer = world.props.within(200, 200, 600, 600, [BROADLEAF]), Renderer(world)
    gaps, _ = KDTree(trees.positions).query(trees.positions, k=2)
    lone = np.argmax(gaps[:, 1] * (np.abs(trees.positions[:, :2] - 400).max(axis=1) < 130))
    pose = looking(trees.positions[lone] + [0.0, 0.0, 55.0], pitch=DOWN)
    for hours in (9.0, 15.5):
        sunny = Conditions(time_of_day=hours, clouds=0, wind=0)
        lit, flat = view(renderer, pose, sunny), view(renderer, pose)
        gain = lit.luminance / flat.luminance
        shaded = (gain < 0.5 * np.median(gain)) & (lit.depth > 54.9)
        east, north = (55.0 * rays(pose)[shaded][:, :2]).mean(axis=0)
        sun = daylight(40.46, sunny).to_sun
        assert np.dot([east, north], sun[:2]) / math.hypot(east, north) < -0.98 * math.hypot(
            *sun[:2]
        )
        crown_height = math.hypot(east, north) * sun[2] / math.hypot(*sun[:2])
        assert 0.45 < crown_height / trees.heights[lone] < 0.75


@pytest.mark.parametrize("conditions", [CLEAR, OVERCAST, Conditions(time_of_day="20:00")])
def test_open_ground_reflects_its_share_of_the_daylight(plain, conditions):
    luminance = view(plain, looking((300.0, 300.0, 25.0), pitch=DOWN), conditions).luminance
    # Between the wheel tracks and off the trail, bare ground has 85 % of its stated colour.
    albedo = 0.85 * in_band(ground_materials()[Surface.GRAVEL].colour, GREY)
    assert luminance.mean() == pytest.approx(
        albedo * daylight(40.46, conditions).total / math.pi, rel=0.1
    )


def test_mud_is_much_darker_than_dirt():
    def brightness(patches):
        world = forest(patches=patches)
        pose = on_trail(world, 20.0, pitch=DOWN) @ LEVEL_FROM_OPTICAL
        return view(Renderer(world), pose).luminance.mean()

    assert brightness([SurfacePatch(10.0, 30.0, Surface.MUD)]) < 0.5 * brightness([])


def test_textures_and_shadows_stay_put_as_the_camera_moves(woods):
    world, renderer = woods
    poses = [on_trail(world, s) @ LEVEL_FROM_OPTICAL for s in np.arange(5.0, 25.0, 0.4)]
    views = [view(renderer, pose, CLEAR) for pose in poses]
    for i in range(len(poses) - 1):
        before, after = seen_again(views[i], poses[i], views[i + 1], poses[i + 1])
        assert np.median(np.abs(np.log(after / before))) < 0.06


def test_far_ground_is_filtered_as_a_larger_pixel_would_see_it(plain):
    pose, fine = looking((200.0, 0.0, 1.5)), Pinhole(1608, 888, 960.0, 960.0, 803.5, 443.5)
    averaged = cv2.resize(
        view(plain, pose, camera=fine).luminance, (402, 222), interpolation=cv2.INTER_AREA
    )
    direct = view(plain, pose).luminance
    for rows in (np.s_[120:140], np.s_[140:]):
        assert np.std(direct[rows] - averaged[rows]) < 0.6 * np.std(averaged[rows])


def test_the_ground_does_not_repeat_to_a_feature_matcher(plain):
    camera, orb = Pinhole(900, 900, 450.0, 450.0, 449.5, 449.5), cv2.ORB.create(1500)
    described = []
    for east in (200.0, 210.0):
        luminance = view(plain, looking((east, 0.0, 4.0), pitch=DOWN), camera=camera).luminance
        image = np.clip(110.0 * luminance / luminance.mean(), 0, 255).astype(np.uint8)
        described.append(orb.detectAndCompute(image, None)[1])
    pairs = cv2.BFMatcher(cv2.NORM_HAMMING).knnMatch(*described, k=2)
    assert len(pairs) > 1000
    assert np.mean([best.distance < 0.7 * second.distance for best, second in pairs]) < 0.01

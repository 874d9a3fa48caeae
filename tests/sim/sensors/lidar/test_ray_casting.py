"""The lidar, the cameras and the wheels are in one and the same world."""

import numpy as np
import pytest

from tests.sim.drives import sim_config
from tests.sim.render.rides import BARE, on_trail
from tests.sim.sensors.lidar.scans import EXACT, points, scans, standing, world_of
from trailbed.core.pose import Pose
from trailbed.sim.atmosphere.conditions import Conditions
from trailbed.sim.sensors.camera.camera_rig import CameraRig
from trailbed.sim.sensors.camera.settings import StereoSettings
from trailbed.sim.sensors.lidar.ray_casting import RayCaster, Rays
from trailbed.sim.simulation import simulate
from trailbed.sim.timeline import Timeline
from trailbed.worlds.materials.appearance import Label
from trailbed.worlds.materials.textures import alpha_mask
from trailbed.worlds.prop_kinds import BUSH, KINDS
from trailbed.worlds.terrain.heightfield import sample_heightfield
from trailbed.worlds.vegetation.prototypes import model_faces

ERRORS = [name for name in StereoSettings.model_fields if name.endswith("_error")]


def rays_to(origin, targets):
    directions = targets - origin
    return Rays(
        np.tile(origin, (len(directions), 1)),
        directions / np.linalg.norm(directions, axis=1, keepdims=True),
    )


def depth_cloud(world, world_from_body, **changes):
    """Return the camera's position and its depth image as world points, without wind."""
    settings = StereoSettings(**dict.fromkeys(ERRORS, 0), **changes)
    calm = Timeline(Conditions(wind=0, season=world.visit.season))
    camera = CameraRig("stereo", settings, world, standing(world_from_body), calm, 0)
    calibration = camera.stream().calibration
    world_from_camera = world_from_body @ calibration.body_from_sensor
    cloud = calibration.camera.back_project(camera.true_depth(0), step=4)
    return world_from_camera.translation, world_from_camera.apply(cloud)


def above_the_wheels_ground(world, cloud):
    ground = world.terrain.around(*cloud[0, :2], 110.0)
    return np.array([z - sample_heightfield(ground, x, y)[0] for x, y, z in cloud.tolist()])


def test_lidar_depth_images_and_wheels_agree_on_the_grounds_height():
    world = world_of(**BARE)
    body = on_trail(world, 40.0)
    scanned = points(scans(world, standing(body), max_range=40, **EXACT), 0, body)
    eye, seen = depth_cloud(world, body)
    seen = seen[np.linalg.norm(seen - eye, axis=1) < 8.0]
    assert np.ptp(scanned[:, 2]) > 1.0

    assert np.abs(above_the_wheels_ground(world, scanned)).max() < 0.001
    assert np.quantile(np.abs(above_the_wheels_ground(world, seen)), 0.95) < 0.01
    # Against the terrain's formula, which no grid has sampled.
    assert np.std(scanned[::10, 2] - world.terrain.at(scanned[::10, :2])[0]) < 0.01


def test_the_lidar_finds_the_ground_under_a_parked_vehicles_tyres():
    drive = sim_config(world={"preset": "forest", **BARE}, drive={"laps": 0.05})
    simulation, vehicle = simulate(drive), drive.rig.vehicle
    body = simulation.recording.truth.pose(0)
    hubs = [[x, y * vehicle.track, 0.0] for x in (0.0, vehicle.wheelbase) for y in (-0.5, 0.5)]
    down = EXACT | {"elevations": [-90], "angular_step": 90, "min_range": 0}
    ranges = [
        scans(simulation.world, standing(body), position=hub, **down).read(0).ranges[0, 0]
        for hub in hubs
    ]
    # Uneven ground twists the suspension, but the springs carry the same weight in all.
    assert np.mean(ranges) == pytest.approx(vehicle.wheel_radius, abs=0.005)


@pytest.mark.parametrize("season", ["summer", "winter"])
def test_rays_pass_through_the_gaps_in_foliage_that_cameras_see_through(season):
    world = world_of(season=season)
    x, y = world.route.point(100.0)
    bushes = world.props.within(x - 30, y - 30, x + 30, y + 30, [BUSH])
    bush = bushes.select(bushes.sizes.argmax(keepdims=True))
    # From so near that pixels resolve the twigs. Further off, cameras blur the alpha masks.
    position = bush.positions[0] + [-1.2 * bush.radii[0], 0.0, 0.5 * bush.heights[0]]
    eye, seen = depth_cloud(world, Pose.from_rpy(position), field_of_view=30)
    distances = np.linalg.norm(seen - eye, axis=1)
    hits = RayCaster(world).cast(rays_to(eye, seen), 130.0)
    on_bush = (hits.labels >= Label.WOOD) & (hits.ranges < 2.0 * bush.radii[0])
    in_image = distances < 2.0 * bush.radii[0]
    assert 0.03 < on_bush.mean() < 0.97
    agrees = np.abs(hits.ranges - distances) < 0.03
    assert agrees[on_bush].mean() > 0.9
    assert agrees[in_image].mean() > 0.9


def test_bare_trees_let_more_rays_through():
    def hidden_sky(season):
        world = world_of(season=season, conifer_share=0)
        upward = {"elevations": list(range(30, 90, 5)), "angular_step": 2}
        stream = scans(world, standing(on_trail(world, 100.0)), **EXACT, **upward)
        return np.isfinite(stream.read(0).ranges).mean()

    assert 0.05 < hidden_sky("winter") / hidden_sky("summer") < 0.5


def brute_force_ranges(world, rays, reach):
    x, y, _ = rays.origins[0]
    props = world.props.within(x - reach - 9, y - reach - 9, x + reach + 9, y + reach + 9, KINDS)
    near = np.hypot(*(props.positions[:, :2] - [x, y]).T) < reach + props.radii
    props, nearest = props.select(near), np.full(len(rays.origins), reach)
    for index, model in enumerate(props.models.tolist()):
        faces = model_faces(model, world.visit.season, 0, KINDS)
        pose = Pose.from_rpy(props.positions[index], [0, 0, props.headings[index]])
        corners = pose.apply(props.sizes[index] * faces.corners) - rays.origins[0]
        # In the basis of a face's corners, a point of its plane has coordinates that sum to 1.
        weights = rays.directions @ np.linalg.pinv(corners)
        with np.errstate(all="ignore"):
            ranges = 1.0 / weights.sum(axis=2)
            u, v = weights[..., 1] * ranges, weights[..., 2] * ranges
        within = (ranges > 0) & (u >= 0) & (v >= 0) & (u < 1) & (v < 1)
        for face, ray in np.argwhere(within):
            is_solid = u[face, ray] + v[face, ray] <= 1.0
            if faces.is_card[face]:
                texels = alpha_mask(int(faces.patterns[face]))
                is_solid = texels[int(v[face, ray] * len(texels)), int(u[face, ray] * len(texels))]
            if is_solid:
                nearest[ray] = min(nearest[ray], ranges[face, ray])
    return nearest


def test_the_grid_and_the_bvh_agree_with_brute_force():
    world = world_of(trees=600, bushes=1000)
    # From a corner of four chunks, and also straight along their edges.
    corner = np.round(world.route.point(50.0) / 32.0) * 32.0
    origin = np.array([*corner, world.terrain.at(corner[None])[0][0] + 1.5])
    directions = np.vstack([np.random.default_rng(0).normal(size=(1000, 3)), np.eye(3), -np.eye(3)])
    rays = rays_to(origin, origin + directions)
    hits, expected = RayCaster(world).cast(rays, 14.0), brute_force_ranges(world, rays, 14.0)
    on_ground = (hits.labels > Label.SKY) & (hits.labels < Label.WOOD)
    assert (hits.labels >= Label.WOOD).sum() > 200
    np.testing.assert_allclose(hits.ranges[~on_ground], expected[~on_ground], atol=1e-6)
    assert np.all(hits.ranges[on_ground] <= expected[on_ground])

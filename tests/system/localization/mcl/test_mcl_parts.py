import io
import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial import KDTree

from tests.system.localization.mcl.grove import (
    FOREST,
    GRADE,
    LIDAR,
    RADIUS,
    map_of,
)
from trailbed.core.calibration import Calibration
from trailbed.core.errors import InputError
from trailbed.core.pose import Pose
from trailbed.core.settings import SettingError
from trailbed.scenarios.engine.config.resolution import build_scenario
from trailbed.system.localization.mcl.global_localization import (
    SECTORS,
    ScanContextIndex,
    scan_context,
)
from trailbed.system.localization.mcl.map_builder import GridMapSettings
from trailbed.system.localization.mcl.map_file import read_map
from trailbed.system.localization.mcl.measurement_models import LikelihoodField
from trailbed.system.localization.mcl.occupancy_grid import HEIGHT_SIDE, GridAccumulator, TileIndex
from trailbed.system.localization.mcl.particle_filter import ParticleFilterSettings, Particles

TRUNKS = KDTree(FOREST)


def read(folder, **changes):
    arrays = dict(np.load(io.BytesIO(map_of())))
    np.savez(folder / "map.npz", **arrays | {k: change(arrays[k]) for k, change in changes.items()})
    return read_map(folder / "map.npz", None)[0]


def grid_of(*scans):
    """Each scan is a list of obstacles, seen from the origin."""
    builder = GridAccumulator(TileIndex.around(np.zeros((1, 2)), 30.0, 0.2))
    for obstacles in scans:
        points = np.pad(obstacles, ((0, 0), (0, 1)))
        builder.add(np.zeros_like(points), points, np.empty((0, 3)))
    return builder.grid()


def test_the_map_holds_the_trunks_and_the_plane(tmp_path):
    grid = read(tmp_path).grid
    x, y = (np.mgrid[0:300, -60:60].reshape(2, -1) + 0.5) * 0.2
    occupied = np.column_stack([x, y])[grid.occupied.take(grid.tiles.cells(x, y))]
    near = [each for each in FOREST if 5 < each[0] < 55 and abs(each[1]) < 11]
    assert TRUNKS.query(occupied)[0].max() < RADIUS + 0.4
    assert KDTree(occupied).query(near)[0].max() < RADIUS + 0.1
    heights = grid.heights.take(grid.tiles.cells(x, y, HEIGHT_SIDE))
    assert np.isfinite(heights).mean() > 0.8
    assert np.nanmean(np.abs(heights - GRADE @ [x, y])) < 0.05


def test_something_that_has_left_is_cleared_by_the_rays_that_pass():
    walker, wall = np.array([[5.1, 0.1]]), np.array([[10.2, 0.2]])
    for later, stays in ((2, True), (20, False)):
        grid = grid_of(walker, walker, *[wall] * later)
        assert grid.occupied.take(grid.tiles.cells(*walker.T)) == [stays]


def test_the_likelihood_falls_with_the_distance_even_across_tiles():
    corner = np.array([[12.7, -0.1]])
    field = LikelihoodField(grid_of(corner, corner, [[13.0, 9]], [[13.0, 9]]), 0.5)
    shifts = np.array([[0, 0], [-0.4, 0], [0.4, 0.4], [0.2, 0.6], [900, 0], [-1e9, np.nan]])
    found = np.exp(field.log_likelihoods(np.pad(shifts, ((0, 0), (0, 1))), corner))
    expected = np.nan_to_num(np.exp(-0.5 * np.square(shifts / 0.5).sum(axis=1)))
    np.testing.assert_allclose(found - found[-1], expected, atol=0.02)


def test_tiles_grow_with_the_route_and_not_with_its_area():
    diagonal = np.outer(np.arange(5000.0), [1, 1])
    assert len(TileIndex.around(diagonal, 35.0, 0.2)) * 12.8**2 < 0.04 * 5000**2


@pytest.mark.parametrize("yaw", [0.0, 1.0, -2.5])
def test_a_scan_context_gives_the_place_and_the_yaw(yaw):
    trunks = np.pad(FOREST, ((0, 0), (0, 1)))
    index = ScanContextIndex(np.array([scan_context(trunks - [x, 0, 0]) for x in range(60)]))
    body = Pose.from_rpy([23.2, 0.4, 0], [0, 0, yaw])
    similarity, yaws = index.compare(scan_context(body.inverse().apply(trunks)))
    assert similarity.argmax() == 23
    assert abs(math.remainder(yaws[23] - yaw, math.tau)) < math.tau / SECTORS


def test_particles_move_along_their_own_heading_and_spread_as_set():
    settings = ParticleFilterSettings(particles=20_000, forward_noise=0.2, slip_share=0)
    particles = Particles(np.zeros(3), settings, np.random.default_rng(0))
    particles.poses[:] = 1.0, 2.0, math.pi / 2
    particles.predict(np.array([4.0, 0.0, 0.1]), 0.0)
    mean, covariance = particles.mean_and_covariance(np.full(20_000, 1 / 20_000))
    np.testing.assert_allclose(mean, [1.0, 6.0, math.pi / 2 + 0.1], atol=0.01)
    np.testing.assert_allclose(covariance[1, 1], 4 * 0.2**2, rtol=0.05)


def test_resampling_copies_each_particle_in_proportion_to_its_weight():
    random = np.random.default_rng(0)
    particles, weights = (
        Particles(np.zeros(3), ParticleFilterSettings(), random),
        random.random(1000),
    )
    weights = weights**8 / (weights**8).sum()
    particles.poses[:, 0] = np.arange(1000)
    particles.resample(weights)
    copies = np.bincount(particles.poses[:, 0].astype(int), minlength=1000)
    assert np.abs(copies - 1000 * weights).max() < 1


@pytest.mark.parametrize(
    ("changes", "problem"),
    [
        ({"format": lambda old: old + 1}, "format 2"),
        ({"resolution": lambda old: 0 * old}, "resolution"),
        ({"tiles": lambda old: 0 * old}, "twice"),
        ({"tiles": lambda old: old * 10**8}, "km across"),
        ({"occupied": lambda old: old[1:]}, "occupied"),
        ({"heights": lambda old: old + np.inf}, "heights"),
    ],
)
def test_a_damaged_map_is_refused(tmp_path, changes, problem):
    with pytest.raises(InputError, match=problem):
        read(tmp_path, **changes)


@pytest.mark.parametrize(
    ("changes", "problem"),
    [
        ({"elevations": (0.0,)}, "only 1 of the 4 beams"),
        ({"azimuths": (0.0, 1.0)}, "sweeps less"),
        ({"body_from_sensor": Pose.from_rpy([0, 0, 0], [1.5, 0, 0])}, "tilted"),
    ],
)
def test_an_unsuitable_lidar_is_refused_and_a_suitable_one_is_named(changes, problem):
    calibration = Calibration({"side": replace(LIDAR, **changes), "roof": LIDAR})
    with pytest.raises(SettingError, match=f"{problem}.*lidar: roof"):
        GridMapSettings(lidar="side").segmenter(calibration)


@pytest.mark.parametrize(
    ("lidars", "settings", "problem"),
    [
        ({}, {}, "needs a spinning lidar"),
        ({"roof": "vlp-16"}, {"lidar": "imu"}, "Choose from roof"),
        ({"roof": "vlp-16"}, {"odometry": "rtk"}, "is a sensor"),
        ({"roof": "vlp-16"}, {"lost_confidence": 0.9}, "must not be above"),
    ],
)
def test_what_cannot_work_is_refused_before_the_drive(lidars, settings, problem):
    entry = {"name": "lidar-mcl"} | settings
    with pytest.raises(ValueError, match=problem):
        build_scenario({"rig": {"lidars": lidars}, "teach": {}, "estimators": [entry]})

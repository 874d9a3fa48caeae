"""The result folder's georeferenced files, frame transforms and maps."""

import csv
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pyproj import Proj

from trailbed.core.formats.trajectories import read_trajectory
from trailbed.scenarios import run
from trailbed.scenarios.engine.config.resolution import build_scenario
from trailbed.scenarios.engine.scoring.maps import score_map
from trailbed.system.mapping import OccupancyMap, read_map
from trailbed.tools.results import save


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    content = {
        "world": {"preset": "meadow", "origin": {"latitude": 40.0, "longitude": -84.0002}},
        "route": [[0, 0], [30, 5], [60, 0]],
        "estimators": ["ekf-local", "ekf-global"],
    }
    folder, result = tmp_path_factory.mktemp("results"), run(build_scenario(content))
    save(result, folder)
    return folder, result


def test_a_drive_across_a_zone_border_has_no_jump_in_utm(saved):
    folder, result = saved
    with (folder / "ekf-global" / "geodetic.csv").open() as file:
        rows = list(csv.DictReader(file))
    longitude, easting, northing, yaw = (
        np.array([float(row[name]) for row in rows])
        for name in ("longitude [deg]", "easting [m]", "northing [m]", "yaw [rad]")
    )
    online = result.estimators["ekf-global"].online
    assert longitude.min() < -84.0 < longitude.max()
    assert {row["zone"] for row in rows} == {"16N"}
    steps = np.linalg.norm(np.diff(online.positions[:, :2], axis=0), axis=1)
    assert_allclose(np.hypot(np.diff(easting), np.diff(northing)), steps, atol=2e-3)
    convergence = Proj("EPSG:32616").get_factors(-84.0, 40.0).meridian_convergence
    headings = np.arctan2(online.rotations[:, 1, 0], online.rotations[:, 0, 0])
    assert_allclose(np.degrees(yaw - headings), convergence, atol=0.01)


def test_the_correction_takes_the_local_estimate_to_the_global_one(saved):
    folder, result = saved
    correction = read_trajectory(folder / "ekf-global" / "world_from_ekf-local.tum").trajectory
    local, world = (found.online.at(correction.stamps) for found in result.estimators.values())
    assert len(correction) > 100
    for i in range(0, len(correction), 50):
        assert_allclose(
            (correction.pose(i) @ local.pose(i)).matrix(), world.pose(i).matrix(), atol=1e-4
        )


def test_an_estimator_with_both_poses_and_a_map_gets_the_files_of_both(saved, tmp_path):
    _, result = saved
    estimator, occupancy = result.estimators["ekf-global"], OccupancyMap()
    occupancy.insert([0.1, 0.1, 1.1], [[5.1, 0.1, 1.1]])
    scored = score_map(occupancy.octree(), estimator.world_from_frame, None)
    both = {"ekf-global": replace(estimator, scored_maps=(scored,))}
    save(replace(result, estimators={**result.estimators, **both}), tmp_path)
    assert_allclose(read_map(tmp_path / "ekf-global/map.bt").occupied(), [[5.1, 0.1, 1.1]])
    poses = read_trajectory(tmp_path / "ekf-global/online.tum").trajectory
    assert len(poses) == len(estimator.online)
    assert "1 occupied voxels" in (tmp_path / "report.html").read_text()

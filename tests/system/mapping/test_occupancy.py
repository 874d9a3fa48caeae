import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

from trailbed.core.errors import InputError
from trailbed.system.mapping import occupancy as occupancy_module
from trailbed.system.mapping import ray_casting
from trailbed.system.mapping.occupancy import OccupancyMap, OccupancySettings
from trailbed.system.mapping.queries import Occupancy

octomap = pytest.importorskip("octomap")

ORIGIN = np.array([0.1, 0.1, 0.1])
HIT, MISS = math.log(0.7 / 0.3), math.log(0.4 / 0.6)

# Multiples of 0.05 put rays on voxels' faces, edges and corners.
coordinates = st.floats(-3.0, 3.0, width=32) | st.integers(-60, 60).map(lambda n: n * 0.05)
positions = st.tuples(coordinates, coordinates, coordinates).map(np.array)
scans = st.tuples(positions, st.lists(positions, min_size=1, max_size=20).map(np.array))


def along_x(*distances):
    return ORIGIN + np.outer(distances, [1.0, 0.0, 0.0])


def assert_same_as_peer(scans, resolution, max_range, merge):
    ours, peer = OccupancyMap(OccupancySettings(resolution=resolution)), octomap.OcTree(resolution)
    peer.setClampingThresMin(0.12)
    peer.setClampingThresMax(0.97)
    for origin, points in scans:
        ours.insert(origin, points, max_range, merge=merge)
        peer.insertPointCloud(points, origin, maxrange=max_range, discretize=merge)

    leaves = [(it.getCoordinate(), it.getValue(), it.getDepth()) for it in peer.begin_leafs()]
    centres = np.array([centre for centre, _, _ in leaves]).reshape(-1, 3)
    np.testing.assert_array_equal(ours.log_odds(centres), [value for _, value, _ in leaves])
    np.testing.assert_array_equal(ours.octree().log_odds(centres), ours.log_odds(centres))
    known_voxels = sum(8 ** (16 - depth) for _, _, depth in leaves)
    assert len(ours.octree().voxels().codes) == known_voxels


@given(
    scans=st.lists(scans, min_size=1, max_size=4),
    resolution=st.sampled_from([0.08, 0.2, 0.25]),
    max_range=st.sampled_from([1.5, 4.0, 100.0]),
    merge=st.booleans(),
)
def test_voxels_and_log_odds_equal_octomaps(scans, resolution, max_range, merge):
    assert_same_as_peer(scans, resolution, max_range, merge)


@pytest.mark.parametrize("merge", [False, True])
def test_dense_scans_that_reach_the_clamps_equal_octomaps(merge):
    random = np.random.default_rng(0)
    points = random.normal(0.0, [3.0, 3.0, 0.3], (3000, 3)) + np.array([500.0, -70.0, 0.0])
    scans = [(random.normal([500.0, -70.0, 1.5], 0.3), points) for _ in range(8)]
    assert_same_as_peer(scans, 0.2, 5.0, merge)


def test_a_scan_of_thousands_of_blocks_equals_octomaps():
    points = np.random.default_rng(0).normal(0.0, 60.0, (100, 3))
    assert_same_as_peer([(ORIGIN, points)], 0.2, 1000.0, merge=False)


def test_a_scan_updates_a_voxel_once_and_a_hit_beats_a_miss():
    occupancy = OccupancyMap(OccupancySettings())
    occupancy.insert(ORIGIN, along_x(1.0, 1.01, 2.0))
    np.testing.assert_allclose(occupancy.log_odds(along_x(0.4, 1.0, 2.0)), [MISS, HIT, HIT], 1e-6)


def test_a_ray_beyond_the_range_only_clears():
    occupancy = OccupancyMap(OccupancySettings())
    occupancy.insert(ORIGIN, along_x(5.0), max_range=2.0)
    states = occupancy.occupancy(along_x(1.8, 2.2, 5.0))
    assert states.tolist() == [Occupancy.FREE, Occupancy.UNKNOWN, Occupancy.UNKNOWN]


def test_clamping_lets_a_long_seen_obstacle_leave():
    occupancy = OccupancyMap(OccupancySettings())
    for _ in range(50):
        occupancy.insert(ORIGIN, along_x(1.0))
    for _ in range(math.ceil(math.log(0.97 / 0.03) / -MISS)):
        assert occupancy.occupancy(along_x(1.0)) == Occupancy.OCCUPIED
        occupancy.insert(ORIGIN, along_x(2.0))
    assert occupancy.occupancy(along_x(1.0)) == Occupancy.FREE


@pytest.mark.parametrize("merge", [False, True])
def test_unusable_points_are_skipped_and_counted(merge):
    bad = np.array([[np.nan, 0, 0], [0, np.inf, 0], [0, 0, -1e300], [585e3, 4477e3, 300.0]])
    occupancy = OccupancyMap(OccupancySettings())
    occupancy.insert(ORIGIN, np.vstack([bad, along_x(1.0)]), 10.0, merge=merge)
    assert occupancy.skipped_points == 4
    np.testing.assert_allclose(occupancy.octree().occupied(), along_x(1.0))
    assert len(occupancy.octree().voxels().codes) == 6
    assert (occupancy.occupancy(bad) == Occupancy.UNKNOWN).all()


@pytest.mark.parametrize("origin", [[585e3, 4477e3, 300.0], [np.nan, 0.0, 0.0]])
def test_a_scan_from_an_unusable_origin_is_skipped_whole(origin):
    occupancy = OccupancyMap(OccupancySettings())
    occupancy.insert(np.array(origin), along_x(1.0, 2.0), 10.0)
    assert occupancy.skipped_points == 2
    assert occupancy.octree().node_count() == 0


def test_a_scan_that_would_exhaust_memory_is_refused_and_changes_nothing(monkeypatch):
    monkeypatch.setattr(occupancy_module, "MAX_BLOCKS", 10)
    occupancy = OccupancyMap(OccupancySettings())
    occupancy.insert(ORIGIN, along_x(1.0))
    with pytest.raises(InputError, match="coarser resolution"):
        occupancy.insert(ORIGIN, along_x(100.0))
    np.testing.assert_allclose(occupancy.log_odds(along_x(1.0, 100.0)), [HIT, np.nan], 1e-6)


def test_points_of_the_wrong_shape_are_refused():
    with pytest.raises(InputError, match=r"shape \(N, 3\), not \(5, 2\)"):
        OccupancyMap(OccupancySettings()).insert(ORIGIN, np.zeros((5, 2)))


def test_a_map_with_its_origin_in_utm_coordinates_equals_one_at_zero():
    utm, points = (
        np.array([585e3, 4477e3, 300.0]),
        np.random.default_rng(0).integers(-99, 99, (300, 3)) / 32,
    )
    near, far = OccupancyMap(), OccupancyMap(origin=utm)
    near.insert([0.125] * 3, points)
    far.insert(utm + 0.125, utm + points)
    assert far.skipped_points == 0
    np.testing.assert_allclose(far.octree().occupied() - utm, near.octree().occupied(), atol=1e-6)


@pytest.mark.parametrize("distance", [2.0, 6.0, 9.0])
def test_a_noisy_hit_counts_by_its_chance_and_spares_the_space_before_it(distance):
    occupancy, sigma = OccupancyMap(), 0.004 * distance**2
    occupancy.insert(ORIGIN, along_x(distance), range_noise=0.004)
    chance = norm.cdf(0.1, scale=sigma) - norm.cdf(-0.1, scale=sigma)
    assert occupancy.log_odds(along_x(distance))[0] == pytest.approx(chance * HIT, abs=0.004)
    uncleared, cleared = along_x(distance - 1.5 * sigma, distance - 2.0 * sigma - 0.4)
    assert occupancy.occupancy([uncleared])[0] != Occupancy.FREE
    assert occupancy.occupancy([cleared])[0] == Occupancy.FREE


def test_a_scan_too_vast_to_mark_is_refused(monkeypatch):
    monkeypatch.setattr(ray_casting, "_LAST_TABLE_SIZE", 4096)
    with pytest.raises(InputError, match="shorter range"):
        OccupancyMap().insert(ORIGIN, along_x(6000.0, -6000.0))

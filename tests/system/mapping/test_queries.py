import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from trailbed.core.errors import InputError
from trailbed.system.mapping.occupancy import OccupancyMap
from trailbed.system.mapping.queries import Occupancy

octomap = pytest.importorskip("octomap")

SENSOR = np.array([0.31, -0.23, 1.07])
RANDOM = np.random.default_rng(0)
DIRECTIONS = RANDOM.normal(size=(20_000, 3))
# A round room with an open top.
WALL = (3.0 * DIRECTIONS / np.linalg.norm(DIRECTIONS, axis=1, keepdims=True))[DIRECTIONS[:, 2] < 1]
PROBES = RANDOM.uniform(-4.0, 4.0, (300, 3))


@pytest.fixture(scope="module")
def peer():
    peer = octomap.OcTree(0.2)
    peer.insertPointCloud(WALL, SENSOR)
    return peer


@pytest.fixture(scope="module")
def built():
    occupancy = OccupancyMap()
    occupancy.insert(SENSOR, WALL)
    return occupancy


@pytest.fixture(scope="module", params=["being built", "stored"])
def ours(built, request):
    return built.octree() if request.param == "stored" else built


def peer_log_odds(peer, point, depth=0):
    try:
        return peer.search(point, depth).getLogOdds()
    except octomap.NullPointerException:
        return np.nan


@pytest.mark.parametrize("depth", [16, 15, 13, 10, 1])
def test_a_query_by_depth_equals_octomaps(built, peer, depth):
    expected = [peer_log_odds(peer, probe, depth) for probe in PROBES]
    np.testing.assert_array_equal(built.octree().at_depth(depth).log_odds(PROBES), expected)


def test_a_box_holds_octomaps_voxels_in_order(ours, peer):
    corner, log_odds = ours.box([1.9, -0.5, -0.1], [3.5, 0.3, 0.5])
    assert log_odds.shape == (9, 5, 4)
    np.testing.assert_allclose(corner, [1.8, -0.6, -0.2])
    centres = corner + 0.2 * (np.indices(log_odds.shape).reshape(3, -1).T + 0.5)
    np.testing.assert_array_equal(log_odds.ravel(), [peer_log_odds(peer, at) for at in centres])
    assert len(np.unique(log_odds)) == 3


@given(way=st.sampled_from(range(500)), through_unknown=st.booleans())
def test_a_ray_ends_where_octomaps_does(ours, peer, way, through_unknown):
    direction, expected = PROBES[way % 300] + DIRECTIONS[way], np.zeros(3)
    is_hit = peer.castRay(SENSOR, direction, expected, through_unknown, 20.0)
    end = ours.cast_ray(SENSOR, direction, 20.0, through_unknown=through_unknown)
    assert is_hit == (end is not None and end.occupancy == Occupancy.OCCUPIED)
    if end is not None:
        np.testing.assert_allclose(end.centre, expected, atol=1e-5)
        entry = SENSOR + end.distance * direction / np.linalg.norm(direction)
        assert np.abs(entry - end.centre).max() == pytest.approx(0.1)


def test_a_ray_that_stays_in_free_space_has_no_end(ours):
    assert ours.cast_ray(SENSOR, [1, 0, 0], 1.0) is None
    assert ours.cast_ray(SENSOR, [1, 0, 0], np.inf).occupancy == Occupancy.OCCUPIED


@pytest.mark.parametrize(
    ("query", "problem"),
    [
        (lambda tree: tree.box([0, 0, 0], [1e3, 1e3, 1e3]), "above the limit"),
        (lambda tree: tree.box([1, 0, 0], [0, 1, 1]), "a box cannot"),
        (lambda tree: tree.cast_ray([0, 0, 0], [0, 0, 0], 1.0), "a ray cannot"),
        (lambda tree: tree.at_depth(17), "from 1 to 16"),
    ],
)
def test_an_invalid_query_is_refused(built, query, problem):
    with pytest.raises(InputError, match=problem):
        query(built.octree())

import numpy as np
import pytest

from trailbed.core.metrics.maps import VoxelSet, map_error, match_voxels
from trailbed.core.metrics.scores import UndefinedError

FLOOR = np.array([[x, y, 0.5] for x in np.arange(-50, 50) + 0.5 for y in (-0.5, 0.5)])


def map_agreement(occupied, true):
    return match_voxels(occupied, true).agreement()


@pytest.fixture
def true_floor():
    surfaces = VoxelSet(1.0)
    for point in FLOOR:
        surfaces.add(np.array([point, point + 0.3]))
    return surfaces


@pytest.mark.parametrize(("lift", "share"), [(0.0, 1.0), (1.0, 1.0), (-1.0, 1.0), (2.0, 0.0)])
def test_one_voxel_of_error_is_forgiven_and_two_are_not(true_floor, lift, share):
    assert map_agreement(FLOOR + np.array([0, 0, lift]), true_floor) == (share, share)


def test_clutter_costs_precision_and_holes_cost_recall(true_floor):
    assert map_agreement(np.vstack([FLOOR, FLOOR + 9.0]), true_floor) == (0.5, 1.0)
    assert map_agreement(FLOOR[FLOOR[:, 0] < 0], true_floor) == (1.0, 0.51)


def test_an_empty_map_has_no_score(true_floor):
    with pytest.raises(UndefinedError, match="empty"):
        map_agreement(np.empty((0, 3)), true_floor)
    with pytest.raises(UndefinedError, match="empty"):
        error_of(np.empty((0, 3)), true_floor)


def error_of(occupied, true):
    return map_error(occupied, true, match_voxels(occupied, true))


@pytest.fixture(scope="module")
def grove():
    """Level ground of 20 m by 20 m with 25 trunks, which are a ninth of its voxels."""
    surfaces = VoxelSet(0.2)
    surfaces.add(np.mgrid[-10:10:0.2, -10:10:0.2, 0:0.1:0.2].reshape(3, -1).T + 0.1)
    surfaces.add(np.mgrid[-9:9:4.0, -9:9:4.0, 0:10:0.2].reshape(3, -1).T + 0.1)
    return surfaces


def test_a_perfect_map_has_no_error(grove):
    assert error_of(grove.centres(), grove) == pytest.approx(0.0, abs=1e-12)


@pytest.mark.parametrize("axis", [*np.eye(3), *-np.eye(3)])
@pytest.mark.parametrize("metres", [0.05, 0.2])
def test_the_error_of_a_shifted_map_is_about_the_shift(grove, axis, metres):
    assert 0.95 * metres < error_of(grove.centres() + metres * axis, grove) < 1.4 * metres


def test_halves_that_are_shifted_apart_do_not_cancel(grove):
    centres = grove.centres()
    assert error_of(centres + np.sign(centres) * [0.2, 0, 0], grove) > 0.19


def test_holes_and_clutter_cost_alike(grove):
    centres, more = grove.centres(), VoxelSet(grove.size)
    more.add(np.vstack([centres, centres + np.array([0, 0, 30])]))
    # Half of one side's voxels are at the truncation distance of 1 m.
    assert error_of(more.centres(), grove) == error_of(centres, more) == pytest.approx(0.25)

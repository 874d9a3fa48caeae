from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from tests.system.localization.mcl.grove import (
    CALIBRATION,
    FOREST,
    ORCHARD,
    PERIOD,
    drive,
    map_of,
    repeated,
    taught,
    wild,
)
from trailbed.core.errors import InputError
from trailbed.core.geodesy import GeodeticOrigin
from trailbed.core.measurements import LidarScan
from trailbed.core.pose import Pose

CLOSE = 0.15
"""m, which is less than a cell."""
KIDNAPPING = (40, 0.8, 6), (8, 0.8, 8)


@pytest.fixture(scope="module")
def plain():
    return drive((20.3, 0.8, 16), aside=0.6)


def changed(repeat, change):
    """`change` gives a list in place of each measurement, from it and its scan's number."""
    lists = (change(each, round(each.stamp / PERIOD)) for each in repeat.measurements)
    return repeat._replace(measurements=[each for some in lists for each in some])


def pose_errors(estimates, truth):
    poses = [(each.pose, truth.pose(i)) for i, each in enumerate(estimates) if each.tracked_pose]
    turns = Rotation.from_matrix([a.rotation @ b.rotation.T for a, b in poses]).as_rotvec()
    return np.hstack([[a.translation - b.translation for a, b in poses], turns])


def test_it_finds_its_full_pose_on_a_slope_within_its_covariance(plain):
    repeat = repeated(plain)
    assert repeat.statuses == "ii" + "t" * 14
    errors = pose_errors(repeat.estimates, plain.truth)
    sigmas = np.sqrt([each.covariance.diagonal() for each in repeat.estimates[2:]])
    assert (np.abs(errors) < 3 * sigmas).all()
    assert (sigmas < [CLOSE] * 3 + [0.015] * 3).all()
    assert all(0.5 < each.diagnostics["confidence"] <= 1 for each in repeat.estimates[2:])


def test_the_ground_corrects_the_odometrys_tilt(plain):
    corrected, left = (
        np.hypot(*pose_errors(repeated(plain, ground_tilt=each).estimates, plain.truth).T[3:5])
        for each in (True, False)
    )
    assert corrected.mean() < 0.004 < 0.009 < left.mean()


def test_its_belief_is_at_the_true_place(plain):
    seen = repeated(plain).localizer.recognition()
    true = seen.places.nearest(plain.truth)
    assert seen.views is None
    assert np.abs(seen.matched - true)[2:].max() <= 1
    assert np.abs(seen.belief.argmax(axis=1) - true).max() <= 1
    assert (seen.belief.sum(axis=1) <= 1 + 1e-6).all()


@pytest.mark.parametrize("jump_at", [-0.5, -0.05])
def test_it_is_lost_at_once_after_a_kidnapping_and_recovers(jump_at):
    repeat = repeated(drive(*KIDNAPPING, jump_at=jump_at))
    assert repeat.statuses.startswith("iittttl")
    assert repeat.statuses.endswith("tttt")
    assert np.nanmax(repeat.errors) < CLOSE


def test_the_papers_form_tracks_but_stays_lost():
    repeat = repeated(drive(*KIDNAPPING, jump_at=-0.5), preset="paper")
    assert repeat.statuses == "iitttt" + "l" * 8
    assert np.nanmax(repeat.errors) < CLOSE


def test_it_gives_no_pose_in_another_forest():
    repeat = repeated(drive((20, 0.8, 12), trunks=wild(1)))
    assert repeat.statuses == "i" * 12
    assert max(each.diagnostics["confidence"] for each in repeat.estimates) < 0.2


def test_it_gives_no_pose_where_every_place_looks_like_the_last():
    assert repeated(drive((20, 0.8, 10), trunks=ORCHARD), map_of(ORCHARD)).statuses == "i" * 10


def test_it_is_lost_past_the_end_of_the_route():
    repeat = drive((55, 1.0, 14))
    statuses, beyond = np.array([*repeated(repeat).statuses]), repeat.truth.positions[:, 0] - 59
    assert set(statuses[2:][beyond[2:] < 3]) == {"t"}
    assert set(statuses[beyond > 6]) == {"l"}


def test_it_stands_reverses_and_knows_the_route_from_the_other_direction():
    repeat = drive((30, 0.0, 8), (29.85, -0.3, 5), (28.65, 0.3, 5), backwards=True)
    assert repeated(repeat).errors[2:].max() < CLOSE


def test_it_tracks_when_a_third_of_the_trunks_have_moved():
    trunks = FOREST[::3] + FOREST[1::3] + wild(2)[::3]
    assert repeated(drive((20, 0.8, 10), trunks=trunks)).errors[4:].max() < CLOSE


def test_a_sudden_fall_of_the_score_makes_it_lost_even_above_the_threshold(plain):
    alike = drive((20.3, 0.8, 16), aside=0.6, trunks=FOREST[::3] + wild(2)[:150])
    spliced = plain._replace(measurements=plain.measurements[:40] + alike.measurements[40:45])
    repeat = repeated(spliced, lost_confidence=0.05)
    assert repeat.statuses == "iittttttl"


def test_the_seed_decides_the_numbers_and_the_threads_do_not(plain, monkeypatch):
    def errors(seed, threads):
        monkeypatch.setenv("TRAILBED_THREADS", threads)
        return repeated(plain, seed=seed).errors[2:].tolist()

    assert errors(1, "1") == errors(1, "3") != errors(2, "1")


@pytest.mark.parametrize("value", [np.nan, np.inf, 0.0, -1.0, 1e30])
def test_blank_scans_give_no_pose_and_the_next_good_one_does(plain, value):
    def blanked(each, number):
        is_blank = isinstance(each, LidarScan) and number in (0, 8, 9)
        return [replace(each, ranges=np.full_like(each.ranges, value)) if is_blank else each]

    repeat = repeated(changed(plain, blanked))
    assert repeat.statuses == "iiitttttlltttttt"
    assert np.nanmax(repeat.errors) < CLOSE


def test_missing_repeated_and_broken_measurements_do_no_harm(plain):
    def spoilt(each, number):
        if isinstance(each, LidarScan):
            return [] if number in (5, 6) else [each, each]
        broken = replace(each, pose=Pose(np.eye(3), np.full(3, np.nan)))
        return [broken] if number in (10, 11) else [each, replace(each, stamp=each.stamp - PERIOD)]

    repeat = repeated(changed(plain, spoilt))
    assert repeat.errors[2:].max() < CLOSE
    assert "left out" in repeat.localizer.warnings[0]


def test_scans_that_come_a_second_late_give_the_same_poses(plain):
    def arrival(each):
        return each.stamp + 10 * PERIOD * isinstance(each, LidarScan)

    late = plain._replace(measurements=sorted(plain.measurements, key=arrival))
    np.testing.assert_allclose(repeated(late).errors, repeated(plain).errors, atol=0.01)


def test_without_odometry_it_warns_why_it_has_no_pose(plain):
    repeat = repeated(changed(plain, lambda each, _: [each] * isinstance(each, LidarScan)))
    assert repeat.statuses == "i" * 16
    assert "odometry" in repeat.localizer.warnings[0]


def test_a_map_is_moved_into_the_world_frame_of_the_repeat(plain):
    old, new = (GeodeticOrigin(latitude=40 + each, longitude=-80, altitude=0) for each in (0, 0.1))
    teach = drive((0, 1.2, 50), trunks=FOREST, teach=True)
    saved = taught(teach.measurements, replace(CALIBRATION, origin=old))
    moved = plain._replace(truth=plain.truth.moved(new.world_from(old)))
    assert repeated(moved, saved, replace(CALIBRATION, origin=new)).errors[2:].max() < CLOSE


def test_a_teach_drive_without_obstacles_is_refused():
    with pytest.raises(InputError, match="saw no obstacle"):
        taught(drive((0, 1.2, 6), trunks=(), teach=True).measurements)

"""`fusion` on drives whose truth has a closed form, with injected faults."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from tests.system.filters.feeding import (
    SECOND,
    angles,
    distances,
    feed,
    in_order,
    true_poses,
    without,
)
from trailbed.core.measurements import Estimate, Revisit, Status
from trailbed.core.pose import Pose
from trailbed.tools.testing import Case, Motion, Rig, Segment, Sensor

RIG = Rig(
    imu=Sensor(rate=25, position=(1, 0, 0.3)),
    wheels=Sensor(rate=20),
    gps=Sensor(rate=2, position=(0.8, 0, 1.6)),
)
SEGMENTS = (Segment(), Segment(2, 4), Segment(7, 4, turn_deg=90), Segment(8, 4, turn_deg=-40))
DRIVE = Case(Motion(SEGMENTS), RIG, noise_seed=1)
"""18 s and 64 m from the origin, facing east, so that an odometry's frame is the world's."""
ELSEWHERE = replace(DRIVE, motion=replace(DRIVE.motion, position=(30, -40, 2), heading_deg=130))
PRECISE = np.diag(np.repeat([0.05, 0.005], 3) ** 2)
SOURCES = {
    "imu": "imu",
    "wheels": "wheels",
    "gps": "gps",
    "odometry": "seen",
    "localizers": ["map"],
}


def everything(case=DRIVE):
    seen = true_poses(case, "seen", frame=Pose.from_rpy((5, 5, 5), (0.3, 0, 2)))
    return in_order(case.measurements(), seen, true_poses(case, "map", covariance=PRECISE))


def fused(sources, measurements=None, **more):
    absent = dict.fromkeys(SOURCES) | {"localizers": []}
    settings = absent | {key: SOURCES[key] for key in sources.split()} | more
    return feed("fusion", DRIVE, settings, measurements=measurements or everything())


def changed(measurements, stream, start, end, change):
    return [
        change(each) if each.stream == stream and start <= each.stamp / SECOND < end else each
        for each in measurements
    ]


def during(trajectory, start, end=np.inf):
    return trajectory.select(
        (trajectory.stamps >= start * SECOND) & (trajectory.stamps < end * SECOND)
    )


def accepted_share(fed, stream, start, end=np.inf):
    stamps, _, _, accepted = fed.estimator.innovations()[stream]
    return accepted[(stamps >= start * SECOND) & (stamps < end * SECOND)].mean()


def shifted(offset):
    return lambda estimate: replace(estimate, pose=Pose.from_rpy(offset) @ estimate.pose)


def lost(estimate):
    return Estimate(estimate.stamp, None, status=Status.LOST, stream=estimate.stream)


def kidnapped(at=9.0):
    """IMU and wheels feel nothing, and the odometry is lost for a moment."""
    before, after = everything(), everything(ELSEWHERE)
    moved = [
        new if old.stream in ("gps", "map") and old.stamp >= at * SECOND else old
        for old, new in zip(before, after, strict=True)
    ]
    return changed(moved, "seen", at, at + 0.3, lost)


@pytest.mark.parametrize(
    ("sources", "limit"),
    [
        ("imu wheels gps odometry localizers", 0.03),
        ("imu wheels gps", 0.8),
        ("imu wheels", 0.8),
        ("imu odometry", 0.2),
        ("imu localizers", 0.05),
        ("imu gps", 1.2),
        ("wheels", 0.5),
        ("wheels gps", 1.2),
        ("wheels odometry", 0.05),
        ("odometry", 0.02),
        ("odometry gps", 1.2),
        ("localizers", 0.05),
        ("gps", 1.5),
    ],
)
def test_it_runs_on_whatever_sources_there_are(sources, limit):
    fed = fused(sources)
    for trajectory in (fed.online, fed.final):
        assert trajectory.stamps[0] < 6 * SECOND
        assert trajectory.stamps[-1] > 17.4 * SECOND
        errors = distances(late := during(trajectory, 6), DRIVE)
        assert errors.max() < limit
        assert (errors**2 < 16 * np.trace(late.covariances[:, :3, :3], axis1=1, axis2=2)).all()
        assert np.median(angles(late, DRIVE)) < 0.2
    assert not fed.estimator.warnings


def test_it_answers_every_sample_of_the_imu():
    samples = [each.stamp for each in DRIVE.measurements(["imu"])]
    assert [each.stamp for each in fused("imu wheels odometry").estimates] == samples


def test_slipping_wheels_are_rejected_and_then_accepted_again():
    spinning = changed(
        everything(), "wheels", 6, 9, lambda each: replace(each, speed=1.6 * each.speed)
    )
    fed = fused("imu wheels odometry", spinning)
    assert (accepted_share(fed, "wheels", 0, 6), accepted_share(fed, "wheels", 6.3, 9)) == (1, 0)
    assert accepted_share(fed, "wheels", 14) == accepted_share(fed, "seen", 0) == 1
    assert distances(fed.online, DRIVE).max() < 0.2, "the wheels counted 7 m too many"


def test_a_blinded_odometry_may_come_back_in_another_frame():
    blinded = changed(everything(), "seen", 6, 10, lost)
    fed = fused("imu wheels odometry", changed(blinded, "seen", 10, 99, shifted((3, 1, 0))))
    assert distances(fed.online, DRIVE).max() < 0.3
    assert accepted_share(fed, "seen", 10) == 1


@pytest.mark.parametrize("metres", [8, 20])
def test_multipath_is_rejected_and_then_the_gps_is_accepted_again(metres):
    def reflected(fix):
        return replace(fix, latitude=fix.latitude + metres / 111_000)

    fed = fused("imu wheels gps", changed(everything(), "gps", 8, 13, reflected))
    assert (accepted_share(fed, "gps", 8, 13), accepted_share(fed, "gps", 14.5)) == (0, 1)
    assert distances(during(fed.online, 6), DRIVE).max() < 1.5
    assert not fed.estimator.warnings


@pytest.mark.parametrize("other", ["gps", "odometry"])
def test_a_false_place_match_is_not_followed_while_another_source_confirms_the_estimate(other):
    mistaken = changed(everything(), "map", 8, 12, shifted((25, 0, 0)))
    fed = fused(f"imu wheels localizers {other}", mistaken)
    assert (accepted_share(fed, "map", 8, 12), accepted_share(fed, "map", 13)) == (0, 1)
    assert distances(fed.online, DRIVE).max() < 0.4


@pytest.mark.parametrize(
    ("sources", "found_by", "limit"),
    [
        ("imu wheels gps odometry localizers", 9.8, 0.05),
        ("imu wheels localizers", 10.3, 0.1),
        ("odometry localizers", 10.3, 0.05),
        ("imu wheels gps", 11.5, 1.2),
    ],
)
def test_after_a_kidnapping_it_reinitializes_and_leaves_the_past_as_it_was(
    sources, found_by, limit
):
    fed = fused(sources, kidnapped())
    assert during(fed.online, found_by).stamps[0] < (found_by + 0.1) * SECOND
    assert distances(during(fed.online, found_by), ELSEWHERE).max() < limit
    assert distances(during(fed.final, 0, 9), DRIVE).max() < limit
    assert distances(during(fed.final, 9), ELSEWHERE).max() < limit
    assert np.diff(fed.final.stamps).max() < 2.1 * SECOND, "only the jump's moment is unknown"
    assert ["kidnapping was detected" in each for each in fed.estimator.warnings] == [True]


def test_a_kidnapping_that_nothing_saw_leaves_no_wrong_pose_in_the_final_trajectory():
    final = fused("imu wheels localizers", without(kidnapped(), "map", 7, 13)).final
    assert distances(during(final, 0, 9), DRIVE).max() < 0.2
    assert distances(during(final, 9), ELSEWHERE).max() < 0.2


@pytest.mark.parametrize("every", [1, 3])
def test_an_odometry_with_a_short_outage_or_a_low_rate_still_rules_out_a_false_match(every):
    mistaken = changed(everything(), "map", 8, 12, shifted((25, 0, 0)))
    kept = [m for m in mistaken if m.stream != "seen" or m.stamp // (SECOND // 10) % every == 0]
    fed = fused("imu wheels odometry localizers", changed(kept, "seen", 6, 6.05, lost))
    assert distances(fed.online, DRIVE).max() < 0.4


def test_a_coarse_localizer_that_misses_a_skid_causes_no_restart():
    def turned(estimate):
        return replace(estimate, pose=estimate.pose @ Pose.from_rpy((0, 0, 0), (0, 0, 0.3)))

    coarse = changed(
        everything(), "map", 0, 99, lambda estimate: replace(estimate, covariance=64 * PRECISE)
    )
    fed = fused("imu wheels localizers", changed(coarse, "map", 8, 9.5, turned))
    assert not fed.estimator.warnings
    assert distances(fed.online, DRIVE).max() < 0.3


def test_a_flickering_covariance_does_not_make_a_maps_offset_seem_known():
    def flickering(estimate):
        size = 1.0 + 0.18 * (-1) ** (estimate.stamp // (SECOND // 5))
        return replace(estimate, covariance=size**2 * PRECISE)

    steady, flickered = (
        fused("imu wheels localizers", changed(everything(), "map", 0, end, flickering)).online
        for end in (0, 99)
    )
    ratios = flickered.covariances[:, 0, 0] / steady.covariances[:, 0, 0]
    assert np.median(ratios) > 0.9


@pytest.mark.parametrize("unknown", [[2, 3, 4], [5]])
def test_a_localizer_without_height_and_tilt_or_heading_still_holds_the_position(unknown):
    variances, rng = PRECISE.diagonal().copy(), np.random.default_rng(0)
    variances[unknown] = np.nan

    def partly(estimate):
        rocked = estimate.pose @ Pose.from_rpy((0, 0, 0), (*rng.normal(0, 0.004, 2), 0))
        return replace(estimate, pose=rocked, covariance=np.diag(variances))

    late = during(
        fused("imu wheels localizers", changed(everything(), "map", 0, 99, partly)).online, 6
    )
    assert np.median(late.covariances[:, 1, 1]) < 0.06**2


def test_a_localizer_calibrates_the_imus_extrinsics():
    imu_from_body = Pose.from_rpy((0, 0, 0), (0.01, -0.01, 0)).rotation

    def askew(sample):
        rates, force = (
            imu_from_body @ sample.angular_velocity,
            imu_from_body @ sample.specific_force,
        )
        return replace(sample, angular_velocity=rates, specific_force=force)

    fed = fused("imu localizers", changed(everything(), "imu", 0, 99, askew), mount_error=0.01)
    for trajectory in (fed.online, fed.final):
        assert np.median(angles(during(trajectory, 6), DRIVE)) < 0.005, "the IMU is 0.014 off"


def test_a_lost_localizer_does_not_silence_the_gps():
    fed = fused("gps localizers", changed(everything(), "map", 6, 99, lost))
    assert len(during(fed.online, 7)) >= 20


def test_it_warns_if_the_global_pose_is_never_initialized():
    fed = fused("imu wheels gps", without(without(everything(), "gps", 0, 99), "imu", 3, 99)[:300])
    assert (len(fed.online), len(fed.final)) == (0, 0)
    assert "not initialized" in fed.estimator.warnings[0]


def test_after_a_gap_in_all_streams_it_follows_the_odometry_and_invents_no_poses():
    fed = fused("imu wheels odometry", [m for m in everything() if not 4 < m.stamp / SECOND < 14])
    assert distances(fed.final, DRIVE).max() < 0.3
    assert not len(during(fed.final, 4.1, 14))


def test_a_loop_closure_takes_the_drift_out_of_the_whole_loop():
    loop = Case(Motion((Segment(1, 5), Segment(16, 5, turn_deg=360), Segment(2, 5))), RIG)
    true = true_poses(loop, "seen")
    drifting = [true[0]]
    for before, after in pairwise(true):
        step = before.pose.inverse() @ after.pose @ Pose.from_rpy((0, 0, 0.002))
        drifting.append(replace(after, pose=drifting[-1].pose @ step))
    earlier = true[12]
    closed = [
        replace(estimate, revisit=Revisit(earlier.stamp, earlier.pose.inverse() @ real.pose))
        if estimate.stamp > 17 * SECOND
        else estimate
        for estimate, real in zip(drifting, true, strict=True)
    ]
    open_, shut = (fused("odometry", each) for each in (drifting, closed))
    assert distances(open_.online, loop)[-1] > 0.3
    assert distances(shut.online, loop)[-1] < 0.15
    assert distances(shut.final, loop).mean() < 0.5 * distances(open_.final, loop).mean()


def test_a_loop_closure_alone_recovers_from_a_kidnapping():
    def carried_back(estimate):
        """From 11 s on it drives over the ground of 6 s earlier, as far as the odometry sees."""
        same_place = Revisit(estimate.stamp - 6 * SECOND, Pose.identity())
        return replace(shifted((-24, 0, 0))(estimate), revisit=same_place)

    straight = Case(Motion((Segment(), Segment(2, 4), Segment(12, 4))), RIG, noise_seed=1)
    given = in_order(straight.measurements(), true_poses(straight, "seen"))
    given = changed(changed(given, "seen", 10, 11, lost), "seen", 11, 99, carried_back)
    late = during(fused("imu wheels odometry", given).online, 13)
    assert distances(late, straight) == pytest.approx(np.full(len(late), 24.0), abs=0.3)
    assert late.stamps[0] < 13.1 * SECOND


def test_a_jump_in_the_imus_bias_is_detected():
    def biased(sample):
        return replace(sample, angular_velocity=sample.angular_velocity + np.array([0.03, 0, 0.05]))

    fed = fused("imu wheels odometry", changed(everything(), "imu", 7, 99, biased))
    assert distances(fed.online, DRIVE).max() < 0.6
    assert accepted_share(fed, "seen", 10) > 0.95


def test_it_bridges_a_silent_imu_and_invents_no_pose_once_all_else_is_silent_too():
    bridged = fused("imu wheels gps", without(everything(), "imu", 8, 11))
    assert len(during(bridged.online, 8.3, 11)) > 50
    assert distances(during(bridged.online, 6), DRIVE).max() < 1.2

    blind = fused("odometry", changed(everything(), "seen", 6, 99, lost))
    assert blind.online.stamps[-1] < 11 * SECOND
    assert blind.estimates[-1].status == Status.LOST

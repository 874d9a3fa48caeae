import math

import numpy as np
import pytest

from tests.system.slam import ring
from trailbed.core.pose import Pose
from trailbed.core.time import to_stamp
from trailbed.system.estimator import Frame
from trailbed.system.slam.localization_mode import Localization, LocalizationSettings
from trailbed.system.slam.map import NO_POINT
from trailbed.system.slam.map_file import StoredMap, read_map, write_map
from trailbed.system.slam.visual_odometry import VisualOdometry
from trailbed.system.slam.visual_slam import VisualSlam, VisualSlamSettings
from trailbed.system.vision.features import Features

LAP = list(range(ring.LAP))


def slam(loaded=None, **settings):
    first_pose = ring.world_from_camera(0).inverse()
    return VisualSlam(ring.CAMERA, VisualSlamSettings(**settings), first_pose, loaded)


def mapped(places, **view):
    engine = slam()
    errors = ring.drive(engine, places, **view)
    engine.finish()
    assert_consistent(engine.map)
    return engine, errors


def assert_consistent(slam_map):
    """Keyframes and points list the same observations, and no keyframe sees a point twice."""
    by_keyframes = [
        (number, point)
        for number, keyframe in slam_map.keyframes.items()
        for point in keyframe.points[keyframe.points != NO_POINT].tolist()
    ]
    observers = [slam_map.covisible(point) for point in np.arange(len(slam_map.positions))[:, None]]
    by_points = [(each.number, point) for point, seen in enumerate(observers) for each in seen]
    assert sorted(by_keyframes) == sorted(by_points) == sorted(set(by_points))
    assert slam_map.observations.counts.tolist() == list(map(len, observers))


def test_a_loop_takes_the_drift_out_and_the_trajectory_from_before_is_kept():
    engine, online = mapped(LAP + LAP[:10], zoom=1.01)
    [closure] = engine.closures
    before, final = (
        ring.errors_of(each, LAP * 2) for each in (engine.before_closure, engine.trajectory())
    )
    assert before[-1] > 0.3
    assert max(online[-1], final[len(before) - 1]) < 0.25 * before[-1]
    assert final.mean() < 0.5 * before.mean()
    assert final[0] < 1e-9
    earlier, later = (ring.world_from_camera(stamp / 1e8) for stamp in closure[:2])
    assert closure[2].matrix() == pytest.approx((earlier.inverse() @ later).matrix(), abs=0.1)


@pytest.mark.parametrize("offset", [-0.5, 0.5])
def test_an_offset_of_all_disparities_is_estimated_and_the_scale_comes_right(offset):
    def last_error_of_scale(engine, laps):
        places = LAP * laps + LAP[:30]
        tracks = [
            engine.step(to_stamp(frame / 10), ring.features(place, frame, offset=offset))
            for frame, place in enumerate(places)
        ]
        found = math.dist(*(tracks[at].camera_from_map.inverse().translation for at in (-11, -1)))
        return abs(found / (2 * ring.RADIUS * math.sin(10 * math.pi / ring.LAP)) - 1)

    learning, plain = (
        VisualOdometry(ring.CAMERA, VisualSlamSettings(learn_offset=learns), Pose.identity())
        for learns in (True, False)
    )
    assert last_error_of_scale(learning, laps=4) < 0.01
    assert learning.mapper.offset.pixels == pytest.approx(offset, abs=0.1)
    assert last_error_of_scale(plain, laps=0) > 0.03


def test_redetection_keeps_the_map_when_the_strongest_corners_have_all_changed():
    def submaps(redetects):
        engine = slam()
        ring.drive(engine, LAP[:15])
        for frame in range(15, 30):
            old = ring.features(frame, frame)
            new = old._replace(descriptors=~old.descriptors)
            both = Features(*map(np.concatenate, zip(old, new, strict=True)))
            engine.step(to_stamp(frame / 10), new, (lambda both=both: both) if redetects else None)
        return len(engine.unmerged_starts()) + 1

    assert (submaps(True), submaps(False)) == (1, 2)


@pytest.mark.regression
def test_further_laps_reuse_the_first_one_s_points_and_the_map_stops_growing():
    once, twice, often = (mapped(LAP * laps)[0] for laps in (1, 2, 4))
    assert len(often.closures) == 1
    # A new map of the same ground on each lap would have four times the points.
    assert np.count_nonzero(often.map.observations.counts) < 1.5 * np.count_nonzero(
        once.map.observations.counts
    )
    assert len(often.map.keyframes) < 1.1 * len(twice.map.keyframes)


def test_an_exact_copy_of_a_place_closes_no_loop_where_drift_cannot_explain_it():
    engine, _ = mapped(LAP[:-25], symmetry=2)
    assert not engine.closures
    unbounded = slam(max_drift=200.0)
    ring.drive(unbounded, LAP[:-25], symmetry=2)
    assert unbounded.closures


def test_kidnapped_onto_mapped_ground_it_relocalizes_at_once():
    _, errors = mapped(LAP[:90] + LAP[10:30])
    assert errors.max() < 0.1


def test_it_names_an_old_keyframe_as_revisited_only_on_old_ground():
    ring.drive(fresh := slam(), LAP[:60])
    ring.drive(back := slam(), LAP[:90] + LAP[10:13])
    assert fresh.revisited is None
    assert back.revisited.stamp / 1e8 == pytest.approx(12, abs=8)


def test_on_unknown_ground_it_starts_a_new_map_and_merges_it_when_the_two_meet():
    places = LAP[:30] + LAP[80:] + LAP[:10]
    engine, online = mapped(places)
    assert np.isnan(online[30:35]).all()
    assert online[45] > 10.0
    assert online[-1] < 0.1
    assert not engine.unmerged_starts()
    assert engine.before_closure is None
    final = ring.errors_of(engine.trajectory(), places)
    assert len(final) == len(places) - 1
    assert final.max() < 0.2


def test_a_submap_that_is_never_merged_is_reported():
    engine, _ = mapped(LAP[:20] + LAP[60:80])
    assert engine.unmerged_starts() == [2_000_000_000]


def test_where_it_only_stood_it_keeps_a_submap_and_reports_it():
    assert mapped(LAP[:20] + [70] * 15)[0].unmerged_starts() == [2_000_000_000]
    engine, errors = mapped([0] * 5 + LAP[100:] + LAP[:5])
    assert errors[-1] < 0.1
    assert not engine.unmerged_starts()


def test_a_stored_submap_that_is_not_anchored_gives_no_poses(tmp_path):
    slam_map = mapped(LAP[:20] + LAP[60:80])[0].map
    write_map(path := tmp_path / "map.npz", StoredMap(slam_map, ring.CAMERA, Frame.ODOMETRY, None))
    localization = Localization(read_map(path).map, ring.CAMERA, LocalizationSettings())
    for engine in (slam(read_map(path).map), localization):
        errors = ring.drive(engine, LAP[65:70] + LAP[5:10])
        assert np.isnan(errors[:5]).all()
        assert errors[5:].max() < 0.1


def test_shunting_off_the_map_counts_as_coasting():
    localization = Localization(
        mapped(LAP[:20])[0].map, ring.CAMERA, LocalizationSettings(max_coast=20)
    )
    errors = ring.drive(localization, LAP[10:45] + (LAP[45:40:-1] + LAP[40:45]) * 4)
    assert np.isfinite(errors[:40]).all()
    assert np.isnan(errors[-5:]).all()


def test_a_blackout_gives_no_poses_and_the_map_is_found_again():
    engine, errors = mapped([*LAP[:20], *[None] * 20, *LAP[22:40]])
    assert np.array_equal(np.flatnonzero(np.isnan(errors)), np.arange(20, 40))
    assert np.nanmax(errors) < 0.1
    assert len(engine.trajectory()) == 38


def test_on_a_given_map_it_gives_no_pose_until_it_has_relocalized():
    places = LAP[90:] + LAP[:10]
    engine = slam(mapped(LAP[:30])[0].map)
    online = ring.drive(engine, places)
    assert np.isnan(online[:15]).all()
    assert np.nanmax(online) < 0.1
    assert ring.errors_of(engine.trajectory(), places)[0] < 0.2
    assert len(engine.trajectory()) == len(places)


def test_localization_leaves_the_map_alone_and_is_lost_once_it_has_coasted_off_it():
    slam_map = mapped(LAP[:40])[0].map
    positions, counts = slam_map.positions.copy(), slam_map.observations.counts.copy()
    localization = Localization(slam_map, ring.CAMERA, LocalizationSettings(max_coast=5.0))
    errors = ring.drive(localization, [place + 0.5 for place in LAP[20:80] + LAP[5:15]])
    assert errors[:30].max() < 0.1
    assert np.isnan(errors[45:60]).all()
    assert errors[60:].max() < 0.1
    assert np.array_equal(slam_map.positions, positions)
    assert np.array_equal(slam_map.observations.counts, counts)


def test_keyframes_that_others_make_redundant_are_culled_and_their_frames_kept(monkeypatch):
    monkeypatch.setattr(VisualSlam, "_needs_keyframe", lambda *_: True)
    places = list(np.arange(50) / 10)
    engine, _ = mapped(places)
    assert len(engine.map.keyframes) < 20
    assert ring.errors_of(engine.trajectory(), places) == pytest.approx(np.zeros(50), abs=0.02)

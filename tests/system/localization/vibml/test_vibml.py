"""`vibgl` and `vibpt` beside the painted wall, which a stereo pair sees at one known depth."""

import io
from dataclasses import replace

import numpy as np
import pytest

from tests.system.localization.wall import PIXELS_PER_METRE, drive, fitted, repeated, taught, wall
from trailbed.core.calibration import CameraCalibration, Pinhole, StereoCalibration
from trailbed.core.errors import InputError
from trailbed.core.measurements import CameraFrame, Estimate, Status, StereoFrame
from trailbed.core.pose import Pose
from trailbed.core.recording import Stream
from trailbed.system.localization.vibml.landmarks import LandmarkDetector
from trailbed.system.localization.vibml.visual_search import SearchLayer
from trailbed.system.localizer import with_map

WIDTH, HEIGHT, DISPARITY, BASELINE = 224, 112, 12, 0.5
LOOKING_LEFT = Pose(np.array([[1.0, 0, 0], [0, 0, 1], [0, -1, 0]]), np.zeros(3))
LENS = Pinhole(WIDTH, HEIGHT, 190, 190, 111.5, 55.5)
STEREO = StereoCalibration(body_from_sensor=LOOKING_LEFT, rate=10, camera=LENS, baseline=BASELINE)


def stereo_drive(stations, light=1.0):
    """The stations are rounded to whole pixels of the wall."""
    columns = np.rint(np.asarray(stations) * PIXELS_PER_METRE).astype(int)
    recording, paint = drive(columns / PIXELS_PER_METRE), light * (128 + 40 * wall(HEIGHT, 0))
    stamps, paint = recording.truth.stamps, paint.clip(0, 255).astype(np.uint8)

    def frame(i):
        left, right = (paint[:, columns[i] + each :][:, :WIDTH].copy() for each in (0, DISPARITY))
        return StereoFrame(int(stamps[i]), left, right)

    streams = {"rtk": recording.streams["rtk"], "stereo": Stream(STEREO, stamps, frame)}
    return replace(recording, streams=streams)


@pytest.fixture(scope="module")
def saved():
    return taught(stereo_drive(np.arange(0, 90, 0.5)), "vibpt", landmarks=4)


@pytest.fixture
def tracked(saved, tmp_path):
    def track(stations, blind=(), stray=(), slip=0.0, every=1, **settings):
        """With an odometry that reads 3 % long, misses jumps, and fails at the frames `blind`.

        The frames `stray` show another place. It slips at frame 15, and has `every` nth pose.
        """
        repeat, estimates = stereo_drive(stations), []
        entry = fitted(repeat, "vibpt", **settings)
        (path := tmp_path / "map.npz").write_bytes(saved)
        localizer = with_map(entry.kind, repeat.calibration, entry.settings, path)
        steps = np.diff(repeat.truth.positions[:, 0], prepend=0)
        steps[15:16] += slip
        travelled = 1.03 * np.cumsum(steps * (np.abs(steps) < 2))
        shown = [70 if index in stray else each for index, each in enumerate(stations)]
        for index, frame in enumerate(stereo_drive(shown, light=0.6).streams["stereo"]):
            pose = Pose.from_rpy([0, travelled[index], 5], [0, 0, np.pi / 2])
            if index % every == 0:
                localizer.update(Estimate(frame.stamp, None if index in blind else pose))
            estimates.append(localizer.update(frame))
            assert localizer.update(frame) is None, "a frame counts once"
        found = [each.pose.translation if each.tracked_pose else [np.nan] * 3 for each in estimates]
        return np.linalg.norm(found - repeat.truth.positions, axis=1), estimates

    return track


def test_single_images_are_placed_in_any_order_and_in_other_light(saved):
    stations = np.random.default_rng(0).uniform(0, 89, 25)
    repeat = repeated(saved, stereo_drive(stations, light=0.4), "vibgl")
    assert repeat.errors.max() < 1.0
    for station, estimate in zip(stations, repeat.estimates, strict=True):
        ranked = [
            estimate.diagnostics[f"{rank} place (m)"] for rank in ("first", "second", "third")
        ]
        assert len({*ranked}) == 3
        assert ranked[0] == pytest.approx(station, abs=1.0)


def test_most_images_from_elsewhere_are_lost_unless_it_is_the_papers(saved):
    elsewhere = stereo_drive(np.arange(120, 320, 10))
    assert np.isnan(repeated(saved, elsewhere, "vibgl").errors).mean() > 0.6
    assert not np.isnan(repeated(saved, elsewhere, "vibgl", preset="paper").errors).any()


def test_landmarks_beat_votes_and_odometry_alone(tracked):
    stations = np.arange(10.2, 40, 0.7)
    seeing, blind = (tracked(stations, landmarks=each)[0][15:] for each in (4, 0))
    assert 2 * seeing.mean() < blind.mean() < 0.6


def test_a_slip_of_a_metre_is_corrected_and_the_covariance_covers_it(tracked):
    errors, estimates = tracked(np.arange(10, 42, 0.7), slip=1.0)
    assert errors[-8:].max() < 0.2
    assert np.mean(errors[15:] ** 2 / [each.covariance[0, 0] for each in estimates[15:]]) < 5


def test_a_slower_odometry_will_do(tracked):
    assert tracked(np.arange(10, 28, 0.7), every=3)[0][-8:].max() < 0.2


def test_it_follows_a_halt_and_a_reverse(tracked):
    stations = [*np.arange(10, 20, 0.7), *[20] * 5, *np.arange(20, 14, -0.5)]
    assert tracked(stations)[0][12:].max() < 0.15


def test_the_default_recovers_from_a_kidnapping_and_the_paper_does_not(tracked):
    stations = [*np.arange(10, 22, 0.8), *np.arange(60, 80, 0.8)]
    (errors, _), (papers, _) = tracked(stations), tracked(stations, preset="paper")
    assert (errors > 2).sum() <= 3
    assert errors[-8:].max() < 0.2
    assert papers[:15].max() < 1
    assert papers[15:].min() > 30


def test_a_wrong_first_image_misleads_only_the_paper(tracked):
    stations = [70, *np.arange(10, 26, 0.8)]
    (errors, estimates), (papers, _) = tracked(stations), tracked(stations, preset="paper")
    assert estimates[0].status == Status.INITIALIZING
    assert np.nanmax(errors) < 1
    assert papers[1:].min() > 30


def test_stray_votes_do_not_move_it(tracked):
    errors, _ = tracked(np.arange(10, 40, 0.8), stray=range(14, 28))
    assert np.nanmax(errors) < 1
    assert errors[-4:].max() < 0.2


def test_it_recovers_from_a_jump_that_is_within_the_gate(tracked):
    errors, _ = tracked([*np.arange(10, 22, 0.8), *np.arange(26, 42, 0.8)])
    assert errors[-6:].max() < 0.2


def test_it_is_lost_off_the_route_and_at_once_without_odometry(tracked):
    stations = [*np.arange(10, 22, 0.8), *np.arange(200, 230, 0.8)]
    assert {each.status for each in tracked(stations)[1][-8:]} == {Status.LOST}
    assert np.isnan(tracked(stations[:20], blind={15})[0][15:]).all()


def test_one_look_alike_frame_does_not_revive_it_but_good_ones_replace_the_odometry(tracked):
    stations = [*np.arange(56, 68, 0.8), *np.arange(200, 206, 0.8)]
    assert np.isnan(tracked(stations, blind={15}, stray={17})[0][15:]).all()
    assert tracked(np.arange(10, 28, 0.8), blind=range(15, 19))[0][15:].max() < 0.3


def test_a_colour_camera_leads_the_attention_to_what_only_it_can_see():
    frame = stereo_drive([0, 1]).streams["stereo"].read(0)
    beside = Pose(LOOKING_LEFT.rotation, np.array([1.0, 0, 0]))
    image = np.full((HEIGHT, WIDTH, 3), 120, np.uint8)
    image[50:62, 106:118] = 240, 60, 60
    colours = image, CameraCalibration(body_from_sensor=beside, rate=10, camera=LENS)
    (point,) = LandmarkDetector(STEREO, SearchLayer.create()).select(frame, 1, colours).points
    assert point == pytest.approx([1, 190 * BASELINE / DISPARITY, 0], abs=0.25)


def test_the_map_builder_waits_for_the_colour_image_of_each_frame():
    teach = stereo_drive(np.arange(0, 4.0))
    stamps, images = teach.truth.stamps, np.full((4, HEIGHT, WIDTH, 3), 120, np.uint8)
    for index, image in enumerate(images):
        image[50:62, 40 + 30 * index :][:, :12] = 240, 60, 60
    camera = CameraCalibration(body_from_sensor=LOOKING_LEFT, rate=10, camera=LENS)
    colour = Stream(
        camera, stamps + 1000, lambda i: CameraFrame(int(stamps[i]), images[i], stream="tint")
    )
    teach = replace(teach, streams=teach.streams | {"tint": colour})
    points = np.load(io.BytesIO(taught(teach, "vibpt", landmarks=1, colour_camera="tint")))[
        "points"
    ]
    assert points[:, 0] * PIXELS_PER_METRE + LENS.cx == pytest.approx([46, 76, 106, 136], abs=6)


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("wiring", lambda wiring: wiring + 80_000),
        ("search_wiring", lambda wiring: wiring + 4000),
        ("memories", lambda memories: memories[:, :, :1]),
        ("counts", lambda counts: counts + 1),
        ("spacing", lambda spacing: -spacing),
    ],
)
def test_a_damaged_map_is_refused(saved, name, change):
    arrays, damaged = dict(np.load(io.BytesIO(saved))), io.BytesIO()
    np.savez(damaged, **arrays | {name: change(arrays[name])})
    with pytest.raises(InputError, match=name):
        repeated(damaged.getvalue(), stereo_drive([0, 1]), "vibgl")

import math

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.system.localization.wall import wall
from trailbed.core.metrics.place_recognition import Places
from trailbed.core.pose import Pose
from trailbed.core.trajectory import Trajectory
from trailbed.system.localization.route_map import RouteMap
from trailbed.system.localization.vibml.ekf import (
    AckermannEkf,
    AckermannInput,
    RangeBearings,
    RouteSurface,
    linearize_range_bearings,
)
from trailbed.system.localization.vibml.map_builder import KeyframeSelector
from trailbed.system.localization.vibml.place_recognition import NetworkSettings, PlaceNetwork
from trailbed.system.localization.vibml.saliency import most_salient, saliency_map
from trailbed.system.localization.vibml.vg_ram import binarize, recall
from trailbed.system.localization.vibml.vibpt import RelocalizationHypothesis
from trailbed.system.localization.vibml.visual_search import NEURONS, SearchImage, SearchLayer


def bits_of(patterns):
    return np.unpackbits(patterns.view(np.uint8), axis=-1, bitorder="little")


def test_a_minchinton_cell_fires_where_its_synapse_reads_less_than_the_next():
    rng = np.random.default_rng(0)
    inputs, wiring = rng.integers(9, size=(2, 50)), rng.integers(50, size=(7, 128), dtype=np.uint32)
    read = inputs[:, wiring].transpose(1, 0, 2)
    assert (bits_of(binarize(inputs, wiring)) == (read < np.roll(read, -1, axis=2))).all()


def test_the_example_of_table_3_1():
    memory = np.array([[[0b110, 0], [0b001, 0], [0b010, 0]]], np.uint64)
    entries, distances = recall(memory, np.array([[[0b101, 0]]], np.uint64), np.zeros(1))
    assert (entries[0], distances[0]) == (1, 1)


def test_recall_agrees_with_brute_force_on_any_number_of_threads(monkeypatch):
    rng = np.random.default_rng(1)
    memories, seen = (rng.integers(2**64, size=(90, n, 2), dtype=np.uint64) for n in (2000, 3))
    brute = np.bitwise_count(memories[:, :, None] ^ seen[:, None]).sum(axis=3).min(axis=2)
    draws, answers = rng.random(90), []
    for threads in "13":
        monkeypatch.setenv("TRAILBED_THREADS", threads)
        entries, distances = recall(memories, seen, draws)
        assert (distances == brute.min(axis=1)).all()
        assert (brute[range(90), entries] == distances).all()
        answers.append(entries)
    assert (answers[0] == answers[1]).all()


def test_ties_are_shared_evenly():
    memory = np.array([[[1, 0], [7, 0], [2, 0], [4, 0]]], np.uint64)
    entries, _ = recall(memory, np.zeros((300, 1, 2), np.uint64), np.arange(300) / 300)
    assert np.bincount(entries).tolist() == [100, 0, 100, 100]


def test_in_colour_blue_outweighs_green_and_red():
    network = PlaceNetwork.create(NetworkSettings(edges=False, crop=0), colour=True)
    image = np.random.default_rng(2).integers(256, size=(80, 160, 3), dtype=np.uint8)
    read = image.reshape(-1, 3)[network.wiring[:, :32]].tolist()
    expected = [[a[::-1] < b[::-1] for a, b in zip(row, row[1:], strict=False)] for row in read]  # noqa: RUF007
    assert (bits_of(network.patterns(image))[:, 0, :31] == expected).all()


def among_others(draw):
    """A field of 48 items, of which the one at (280, 200) is odd."""
    image = np.full((480, 640, 3), 110, np.uint8)
    for x, y in np.ndindex(8, 6):
        draw(image, np.array([40 + 80 * x, 40 + 80 * y]), (x, y) == (3, 2))
    return image


def brighter(image, centre, is_odd):
    cv2.circle(image, centre.tolist(), 12, (250,) * 3 if is_odd else (150,) * 3, -1)


def tilted(image, centre, is_odd):
    half = np.array([14, 0] if is_odd else [0, 14])
    cv2.line(image, (centre - half).tolist(), (centre + half).tolist(), (250,) * 3, 6)


def red_among_grey(image, centre, is_odd):
    cv2.circle(image, centre.tolist(), 12, (250, 100, 100) if is_odd else (150,) * 3, -1)


@pytest.mark.parametrize("draw", [brighter, tilted, red_among_grey])
def test_the_odd_one_pops_out(draw):
    saliency = saliency_map(among_others(draw))
    first, *others = most_salient(saliency, np.ones(saliency.shape, bool), 4, 40)
    assert math.dist(first, (280, 200)) < 20
    assert min(math.dist(first, other) for other in others) > 40


def test_nothing_is_salient_in_a_blank_image():
    saliency = saliency_map(np.full((50, 70), 200, np.uint8))
    assert not len(most_salient(saliency, np.ones(saliency.shape, bool), 4, 10))


def search(live, start, zoom=1.0):
    layer, taught = SearchLayer.create(), (128 + 40 * wall(160, 0)[:, :200]).clip(0, 255)
    images = [
        SearchImage.create(each.astype(np.uint8), 190, 190) for each in (taught, live(taught))
    ]
    memory = layer.train(images[0], np.array([100.0, 80.0]))
    return layer.find(memory, images[1], np.array(start, float), zoom, np.zeros(NEURONS))


@pytest.mark.parametrize("start", [(100, 80), (111, 80), (92, 71), (103, 92)])
def test_saccades_find_a_landmark_in_other_light(start):
    found = search(lambda image: image * np.linspace(0.3, 0.8, 200), start)
    assert math.dist(found, (100, 80)) < 1.0


def test_the_search_allows_for_a_known_zoom():
    found = search(lambda image: cv2.resize(image, None, fx=1.5, fy=1.5), (158, 115), 1.5)
    assert math.dist(found, (150.25, 120.25)) < 1.5


def test_the_search_finds_nothing_in_another_scene():
    assert search(lambda image: image[::-1, ::-1], (60, 60)) is None


@given(st.floats(-2, 2), st.floats(-0.3, 0.3), st.floats(-0.5, 0.5), st.floats(-3.2, 3.2))
def test_an_ackermann_input_reproduces_the_step_that_it_was_made_of(forward, left, turn, heading):
    ekf = AckermannEkf(np.array([1.0, 2.0, heading]), np.eye(3))
    ekf.predict(AckermannInput.from_motion(forward, left, turn, 0.1), 0.1, np.zeros(3))
    moved = complex(1, 2) + complex(forward, left) * np.exp(1j * heading)
    assert ekf.state == pytest.approx([moved.real, moved.imag, heading + turn], abs=1e-5)


def test_a_held_steering_angle_gives_the_turning_circle():
    ekf = AckermannEkf(np.zeros(3), np.eye(3))
    for _ in range(500):
        ekf.predict(AckermannInput(1.0, math.atan(2.5 / 5.0)), 0.01, np.zeros(3))
    assert math.dist(ekf.state[:2], (0, 5)) == pytest.approx(5, abs=0.01)


def observed_from(x, y, heading):
    landmarks = np.random.default_rng(3).uniform(-20, 20, (6, 2))
    east, north = (landmarks - [x + 2 * math.cos(heading), y + 2 * math.sin(heading)]).T
    measured = np.column_stack([np.hypot(east, north), np.arctan2(north, east) - heading])
    return RangeBearings(landmarks, measured, np.tile([1e-3, 1e-5], (6, 1)), np.array([2.0, 0.0]))


def test_the_landmark_jacobian_matches_differences():
    state, seen = np.array([1.0, -2.0, 3.1]), observed_from(1, -2, 3.1)
    innovations, jacobians = linearize_range_bearings(state, seen)
    steps = [linearize_range_bearings(state - 1e-6 * axis, seen)[0] for axis in np.eye(3)]
    assert np.abs(innovations).max() < 1e-9
    assert np.stack(steps, axis=2) / 1e-6 == pytest.approx(jacobians, abs=1e-4)


def test_a_false_detection_is_dropped_though_the_prediction_allows_it():
    seen = observed_from(1, -2, -3.13)
    seen.measured[4] += [0.6, 0.03]
    ekf = AckermannEkf(np.array([1.3, -2.2, 3.13]), np.diag([1, 1, 0.01]))
    assert np.flatnonzero(~ekf.update_landmarks(seen)).tolist() == [4]
    assert ekf.state == pytest.approx([1, -2, 2 * math.pi - 3.13], abs=0.02)


@given(st.floats(0.05, 0.9), st.floats(1, 15))
def test_keyframes_keep_their_spacing_on_average(step, spacing):
    selector, stations = KeyframeSelector(spacing), np.arange(0, 100, step)
    picked = np.array([x for x in stations if selector.accepts(np.array([x, 0, 0]))])
    assert np.abs(picked - spacing * np.arange(len(picked))).max() <= step / 2 + 1e-6


def test_between_places_the_pose_lies_on_their_slope_and_turns_about_its_normal():
    taught = Pose.from_rpy([3, 4, 5], [0.1, -0.2, 2.0])
    places = Places(Trajectory.from_poses([0], [taught]), np.empty((0, 2), int))
    surface = RouteSurface(RouteMap(places, np.zeros((1, 3))), spacing=1.0)
    pose = surface.pose(np.array([3.5, 3.7, 2.1]))
    assert (taught.inverse() @ pose).translation[2] == pytest.approx(0, abs=1e-9)
    assert pose.rotation[:, 2] == pytest.approx(taught.rotation[:, 2])
    assert math.atan2(pose.rotation[1, 0], pose.rotation[0, 0]) == pytest.approx(2.1, abs=0.005)


def test_a_zoomed_query_undoes_a_step_forward():
    network, taught = PlaceNetwork.create(NetworkSettings()), 128 + 40 * wall(120, 0)[:, :160]
    nearer = cv2.warpAffine(taught, cv2.getRotationMatrix2D((80, 60), 0, 1.2), (160, 120))
    memory, seen = network.patterns(taught), network.patterns(nearer, 1, (1, 1.2, 1 / 1.2))
    plain, wrong, right = np.bitwise_count(memory ^ seen).mean(axis=(0, 2))
    assert right < 0.7 * plain < wrong


def test_a_place_is_known_by_its_fine_grain_rather_than_by_its_shadows():
    def scene(place, light):
        """Patches of stripes that are too fine for the layers, under blotches of shade."""
        angles, shade = (
            cv2.resize(np.random.default_rng(seed).random((6, 12)), (320, 160), interpolation=0)
            for seed in (place, light)
        )
        y, x = np.mgrid[:160, :320]
        grain = np.cos(2.0 * (x * np.cos(np.pi * angles) + y * np.sin(np.pi * angles)))
        return ((150 + 40 * grain) * np.where(shade < 0.5, 0.4, 1)).astype(np.uint8)

    network = PlaceNetwork.create(NetworkSettings(crop=0))
    memories = np.hstack([network.patterns(scene(place, 10 + place)) for place in (0, 1)])
    votes, _ = recall(memories, network.patterns(scene(0, 11)), np.zeros(len(memories)))
    assert np.mean(votes == 0) > 0.9


@pytest.mark.parametrize("step", [0.8, 0.03])
def test_a_hypothesis_is_confirmed_at_any_speed_though_every_fifth_vote_is_ambiguous(step):
    hypothesis = RelocalizationHypothesis(AckermannEkf(np.zeros(3), np.eye(3)), tolerance=2.5)
    for frame in range(1, round(40 / step)):
        hypothesis.ekf.predict(AckermannInput(step, 0.0), 1.0, np.zeros(3))
        if frame % 5:
            hypothesis.add_vote(np.array([round(frame * step), 0, 0]))
        else:
            hypothesis.add_ambiguous_vote()
    assert hypothesis.is_confirmed(5)


def test_the_layers_are_those_that_stored_maps_were_made_with():
    """A map holds bits and no images, so other layers need a new version of its format."""
    y, x = np.mgrid[:480, :640]
    image = 128 + 60 * np.sin(x * y / 900) + 60 * np.sin((x - 2 * y) ** 2 / 7000)
    stored = """8a764e59ab2b4665 14b242d54e664a2e dad4d6bada584ad2
        99969aa96db35d66 b99f2e94da4aab2b aaa5932a5b38766d"""
    words = np.array([int(each, 16) for each in stored.split()], np.uint64)
    seen = PlaceNetwork.create(NetworkSettings()).patterns(image.astype(np.uint8))[85, 0]
    assert np.bitwise_count(seen ^ words).sum() <= 4, "rounding may flip a few"

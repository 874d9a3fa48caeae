import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from trailbed.core.metrics.alignment import Pairs
from trailbed.core.metrics.place_recognition import place_accuracies
from trailbed.core.pose import Pose
from trailbed.core.trajectory import Trajectory
from trailbed.system.localization.map_builder import align_to_gnss
from trailbed.system.localization.route_map import sample_places
from trailbed.system.localization.topometric.bayes_filter import RouteBelief


def path(x, y=0.0):
    x, y = np.broadcast_arrays(x, y)
    positions = np.column_stack([x, y, np.zeros(len(x))])
    return Trajectory(np.arange(len(x)) * 10**8, positions, np.tile(np.eye(3), (len(x), 1, 1)))


def ring(laps, length=100.0):
    angles = np.linspace(0, laps * 2 * np.pi, 1000)
    return path(*(length / (2 * np.pi) * np.array([np.cos(angles), np.sin(angles)])))


def degrees(places):
    return [np.bincount(end, minlength=len(places.poses)) for end in places.links.T]


@given(spacing=st.floats(0.3, 5.0))
def test_places_are_a_spacing_apart_however_long_the_halt(spacing):
    jitter = np.random.default_rng(0).normal(0, 0.02, 500)
    places = sample_places(path(np.r_[0:20:0.37, 20 + jitter, 20:40:0.11]), spacing)
    assert np.diff(places.poses.positions[:, 0]) == pytest.approx(spacing, abs=1e-5)
    assert len(places.links) == len(places.poses) - 1


@pytest.mark.parametrize("laps", [0.99, 1.0, 2.5])
def test_a_loop_is_closed_and_further_laps_add_nothing(laps):
    places = sample_places(ring(laps), 1.0)
    assert len(places.poses) == pytest.approx(100, abs=1)
    assert all((each == 1).all() for each in degrees(places))


def test_a_crossing_is_no_fork():
    angles = np.linspace(0.5, 0.5 + 2 * np.pi, 2000)
    places = sample_places(path(40 * np.sin(angles), 20 * np.sin(2 * angles)), 1.0)
    assert all((each == 1).all() for each in degrees(places))


@given(steps=st.lists(st.floats(-2.5, 2.5), min_size=1, max_size=8), variance=st.floats(0, 1.5))
def test_moving_shifts_the_mean_and_adds_the_variance(steps, variance):
    histogram = RouteBelief(sample_places(path(np.arange(201.0)), 1.0), 1, start=100)
    for step in steps:
        histogram.move(np.array([step]), variance)
    belief, states = histogram.probabilities, np.arange(201) + histogram.phase
    assert belief @ states == pytest.approx(100 + sum(steps), abs=1e-6)
    assert belief @ (states - belief @ states) ** 2 == pytest.approx(
        len(steps) * variance, abs=1e-6
    )


def test_belief_goes_round_a_loop_and_off_the_end_of_a_line():
    loop, line = sample_places(ring(1.0), 1.0), sample_places(path(np.arange(50.0)), 1.0)
    filters = [RouteBelief(places, 1, start=40) for places in (loop, line)]
    for each in filters:
        each.move(np.array([float(len(loop.poses))]), 0.0)
    assert (filters[0].probabilities[40], filters[1].off_route) == pytest.approx((1.0, 1.0))


def test_places_are_counted_along_the_route_and_round_a_loop():
    places = sample_places(ring(1.0), 1.0)
    at = places.poses.select(np.arange(4))
    estimated = Trajectory(at.stamps[:3], places.poses.positions[[-1, 4, 50]], at.rotations[:3])
    shares = place_accuracies(
        places, Pairs(at.select(np.arange(3)), estimated), at.stamps, [1, 2, 3]
    )
    assert shares == [0.25, 0.25, 0.5]


def test_drifting_odometry_on_noisy_fixes_is_better_than_either():
    stations, rng = np.arange(0, 1500, 0.5), np.random.default_rng(0)

    def track(headings):
        return path(*np.cumsum(0.5 * np.array([np.cos(headings), np.sin(headings)]), axis=1))

    headings = np.sin(stations / 60)
    truth, odometry = track(headings), track(headings + 2.0 + 1e-4 * stations)
    fixes = truth.positions[::10] + rng.normal(0, 1.5, (300, 3))
    fixes[100:104] += 40.0
    found = align_to_gnss(odometry, Pose.identity(), truth.stamps[::10], fixes, 100.0)
    assert np.linalg.norm(found.positions - truth.positions, axis=1).mean() < 0.6
    assert np.diff(found.distances()) == pytest.approx(0.5, abs=0.03)

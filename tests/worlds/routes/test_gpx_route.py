import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial import KDTree

from tests.sites import gpx, places_of
from trailbed.core.settings import SettingError
from trailbed.core.trajectory import cumulative_lengths, interpolate_polyline
from trailbed.worlds.route_layout import RouteSettings, build_route
from trailbed.worlds.routes.route import MIN_RADIUS, Route
from trailbed.worlds.routes.track_smoothing import smooth_path
from trailbed.worlds.sites.site import Site
from trailbed.worlds.world import WorldSettings

EAST = np.column_stack([np.arange(0.0, 201.0, 2.0), np.zeros(101)])


@pytest.fixture
def follow(tmp_path):
    def route_along(*tracks, **keys):
        path = tmp_path / f"{len([*tmp_path.iterdir()])}.gpx"
        path.write_text(gpx(*map(places_of, tracks)))
        return build_route(RouteSettings(gpx=path, **keys), seed=0)

    return route_along


def samples(route):
    return route.point(np.arange(0.0, route.length, 0.1))


def tightest_bend(route):
    return 1.0 / max(np.abs(route.curvature(np.arange(0.0, route.length, 0.1))).max(), 1e-9)


def test_a_track_that_can_be_steered_is_kept_to(follow):
    track = np.column_stack([EAST[:, 0], 10.0 * (1.0 - np.cos(EAST[:, 0] / 15.0))])
    assert KDTree(samples(follow(track))).query(track)[0].max() < 0.3


@pytest.mark.parametrize("jitter", [0.02, 1.0, 3.0])
def test_a_stop_with_jitter_and_an_isolated_outlier_leave_no_trace(follow, jitter):
    cloud = np.random.default_rng(1).normal(0.0, jitter, (300, 2))
    stopped = [EAST[:50], EAST[50] + cloud, EAST[51:80], [[160, 400]], EAST[81:], EAST[-1] + cloud]
    route = follow(np.vstack(stopped))
    assert route.length == pytest.approx(200, abs=1.0 + 2.0 * jitter)
    assert np.abs(samples(route)[:, 1]).max() < 0.1 + jitter


def test_out_and_back_turns_round_at_the_far_end(follow):
    route = follow([[0, 0], [100, 0], [0, 0]])
    assert samples(route)[:, 0].max() == pytest.approx(100, abs=5)
    assert route.point(route.length) == pytest.approx([0, 0], abs=0.5)


def test_a_loop_closes_though_its_recording_runs_past_its_start(follow):
    turns = np.radians(np.arange(0, 390, 3))
    route = follow(40.0 * np.column_stack([np.sin(turns), 1.0 - np.cos(turns)]), shape="loop")
    assert route.length == pytest.approx(80.0 * np.pi, abs=1.0)
    assert tightest_bend(route) > 25


@settings(max_examples=30)
@given(
    steps=st.lists(st.tuples(st.floats(3, 40), st.floats(-np.pi, np.pi)), min_size=4, max_size=9),
)
def test_any_line_becomes_one_that_can_be_steered_and_stays_near_it(steps):
    corners = np.cumsum([0, 20, *(length * np.exp(1j * way) for length, way in steps)])
    route = Route(smooth_path(np.column_stack([corners.real, corners.imag]), False), False)
    assert tightest_bend(route) > MIN_RADIUS
    assert KDTree(samples(route)).query(np.column_stack([corners.real, corners.imag]))[0].max() < 15


def test_tracks_that_meet_are_joined_and_others_must_be_chosen_from(follow):
    assert follow(EAST[:40], EAST[50:]).length == pytest.approx(200, abs=0.3)
    apart = EAST, EAST[:26] + 1000
    with pytest.raises(ValueError, match=r'Give "track" as one of 1 \(day 1\), 2 \(day 2\)'):
        follow(*apart)
    assert follow(*apart, track=2).length == pytest.approx(50, abs=0.3)


def test_a_track_past_the_limit_is_refused_unless_it_is_cut(follow):
    with pytest.raises(ValueError, match=r'80.0 km long, and the limit is 50 km. Give "length"'):
        follow(400 * EAST)
    assert follow(400 * EAST, length=120).length == pytest.approx(120, abs=0.005)


@pytest.mark.parametrize(
    ("track", "keys", "message"),
    [
        (np.zeros((5, 2)), {}, "moves 0 m, but this needs 10 m"),
        (np.zeros((2, 2)), {"shape": "loop"}, "moves 0 m, but this needs 60 m"),
        (EAST, {"length": 300}, "is only 200 m long"),
        (EAST, {"track": 2}, "has no track 2"),
        (EAST, {"waypoints": [[0, 0], [50, 0]]}, 'either these or a "gpx"'),
    ],
)
def test_what_cannot_be_followed_is_refused(follow, track, keys, message):
    with pytest.raises(ValueError, match=message):
        follow(track, **keys)


def test_the_real_mountain_track_becomes_a_route(real_data):
    route = build_route(RouteSettings.model_validate(str(real_data / "gps" / "Mojstrovka.gpx")), 0)
    assert 0.95 * 2701 < route.length < 2701
    assert tightest_bend(route) > MIN_RADIUS


def test_the_file_is_read_by_the_site_and_not_by_validation(tmp_path):
    (path := tmp_path / "a.gpx").write_text(gpx(places_of(EAST)))
    route = RouteSettings(gpx=path, track=2)
    with pytest.raises(SettingError, match="has no track 2") as refusal:
        Site(WorldSettings(), route, 0)
    assert refusal.value.key_path == ("route", "track")


def rows(spacing, step):
    corners = np.array([[0, 0], [40, 0], [40, spacing], [0, spacing]], float)
    if step is None:
        return corners
    return interpolate_polyline(corners, np.arange(0.0, cumulative_lengths(corners)[-1], step))


@pytest.mark.parametrize("step", [None, 0.6, 2.0])
def test_rows_too_close_to_turn_between_are_refused_unless_the_route_ends_before(follow, step):
    with pytest.raises(ValueError, match=r"near \[(39|40), \d\] has a radius of 1.5 m.* is 4 m"):
        follow(rows(3, step))
    assert np.abs(samples(follow(rows(3, step), length=30))[:, 1]).max() < 0.1


@pytest.mark.parametrize("spacing", [8, 9, 12])
def test_the_turn_into_the_next_row_is_not_taken_for_a_stop(follow, spacing):
    assert samples(follow(rows(spacing, 0.6)))[:, 0].max() == pytest.approx(40, abs=1)

"""What the benchmarks measure is tested here. How fast anything is, is not."""

import json
from contextlib import closing
from importlib.util import find_spec

import cv2
import numpy as np
import pytest

from tests.sim.render.rides import forest, on_trail
from trailbed.core.calibration import Pinhole
from trailbed.core.formats.recordings import open_recording
from trailbed.core.pose import LEVEL_FROM_OPTICAL
from trailbed.sim.conditions import Conditions
from trailbed.sim.render.renderer import Renderer
from trailbed.tools.bench import names
from trailbed.tools.bench.bullet_scene import BulletScene
from trailbed.tools.bench.completion import BenchmarkError
from trailbed.tools.bench.drive import measure_drive
from trailbed.tools.bench.figure import Figure
from trailbed.tools.bench.fusion import measure_fusion_faults
from trailbed.tools.bench.fusion_growth import measure_fusion_growth
from trailbed.tools.bench.image_statistics import matched_share, spectrum_slope
from trailbed.tools.bench.mapping import measure_mapping
from trailbed.tools.bench.memory import measure_memory
from trailbed.tools.bench.papers.badino import measure_badino
from trailbed.tools.bench.papers.chou import measure_chou
from trailbed.tools.bench.papers.lyrio import measure_lyrio
from trailbed.tools.bench.papers.ouerghi import measure_ouerghi
from trailbed.tools.bench.slam_growth import measure_slam_growth
from trailbed.tools.bench.slam_race import race
from trailbed.tools.bench.stack import measure_stack_memory
from trailbed.tools.commands import bench


def noise_with_slope(slope, seed=0, shape=(375, 620)):
    frequency = np.hypot(np.fft.fftfreq(shape[0])[:, None], np.fft.rfftfreq(shape[1])) + 1e-3
    white = np.fft.rfft2(np.random.default_rng(seed).normal(size=shape))
    field = np.fft.irfft2(white * frequency ** (slope / 2), shape)
    return np.clip(128 + 30 * field / field.std(), 0, 255).astype(np.uint8)


@pytest.mark.parametrize("slope", [-1.0, -2.0, -3.0])
def test_the_slope_of_a_known_spectrum_is_recovered(slope):
    assert spectrum_slope(noise_with_slope(slope)) == pytest.approx(slope, abs=0.15)


def test_features_match_a_closer_view_and_not_another_scene():
    scene = noise_with_slope(-2.0)
    closer = cv2.resize(scene[6:-6, 10:-10], scene.shape[::-1])
    assert (
        matched_share(scene, closer) > 0.3 > 0.05 > matched_share(scene, noise_with_slope(-2.0, 1))
    )


def test_a_misspelt_benchmark_is_refused_before_any_runs(trailbed):
    assert trailbed("bench", "drive", "rendr") == (
        2,
        "",
        'unknown benchmark "rendr". Did you mean "render"?\n',
    )


def test_pybullet_is_given_the_scene_that_we_draw():
    world, camera = forest(), Pinhole(256, 136, 150.0, 150.0, 127.5, 67.5)
    pose = on_trail(world, 40.0) @ LEVEL_FROM_OPTICAL
    ours = Renderer(world).render(camera, [pose], Conditions(wind=0))[0].depth
    with closing(BulletScene(world, camera, pose)) as scene:
        theirs = scene.render()
    trail, trees = np.s_[90:, 108:148], np.s_[:40]
    assert np.median(np.abs(theirs / ours - 1)[trail]) < 0.03
    assert np.mean(theirs[trees] < 128) > 0.7 * np.mean(ours[trees] < 128) > 0.2


@pytest.mark.exhaustive
def test_the_drive_and_memory_benchmarks_measure_something():
    speed, peak, _ = *measure_drive({"shape": "open", "length": 10}), *measure_memory(60.0)
    assert speed.value > 0.0
    assert 0.05 < peak.value < 20.0, "gigabytes, not kilobytes or bytes"


@pytest.mark.parametrize(("value", "code"), [(25.0, 0), (24.9, 1)])
def test_a_missed_target_shows_in_the_json_and_the_exit_code(trailbed, monkeypatch, value, code):
    monkeypatch.setattr(bench, "measure_drive", lambda: [Figure("speed", value, at_least=25.0)])
    outcome = trailbed("bench", "drive", "--json")
    assert (outcome.code, json.loads(outcome.out)["figures"][0]["met"]) == (code, code == 0)


@pytest.mark.exhaustive
@pytest.mark.skipif(find_spec("pyorbslam3") is None, reason="pyorbslam3 is not installed")
def test_the_race_gives_orb_slam3_its_known_error_on_a_real_drive(kitti_raw):
    ours, peer = race(open_recording(kitti_raw), peer_runs=3)
    assert peer.shared_ate == pytest.approx(0.078, rel=0.4)
    assert (ours.coverage, peer.coverage, peer.final_coverage) == (1.0, 1.0, 1.0)


@pytest.mark.exhaustive
def test_the_growth_benchmark_measures_something():
    assert all(figure.value > 0 for figure in measure_slam_growth({"shape": "open", "length": 10}))


@pytest.mark.exhaustive
def test_the_mapping_benchmark_measures_something():
    assert all(figure.value > 0 for figure in measure_mapping(10.0))


@pytest.mark.exhaustive
def test_the_stacks_benchmark_measures_something():
    peak, speed = measure_stack_memory({"shape": "open", "length": 10})
    assert (0.05 < peak.value < 20.0, speed.value > 0.0) == (True, True)


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("experiment", "name"),
    [
        (lambda folder: measure_chou(folder, [100], laps=0.02), "table 4.1, slope-loop: final_al"),
        (lambda _: measure_badino(120.0, teleports=2), "table II, snow, both"),
        (lambda _: measure_lyrio(160.0, runs=2, kidnappings=1, starts=1), "vibpt: mean error"),
        (lambda _: measure_ouerghi([], 40.0), "table 3, forest, every 3.2 m"),
    ],
    ids=names.PAPERS,
)
def test_a_papers_experiments_set_ours_beside_the_published(experiment, name, tmp_path):
    (found,) = (each for each in experiment(tmp_path) if each.name.startswith(name))
    assert 0.0 < found.value < found.published
    assert found.with_preset != found.value


def test_a_benchmark_that_breaks_off_loses_no_figure_and_stops_no_other(trailbed, monkeypatch):
    def breaking():
        yield Figure("first", np.float64(2.0), below=3.0)
        raise BenchmarkError("the vehicle got stuck")

    monkeypatch.setattr(bench, "measure_drive", breaking)
    monkeypatch.setattr(bench, "measure_memory", lambda: [Figure("last", 1.0, below=2.0)])
    outcome = trailbed("bench", "drive", "memory", "--json")
    assert [each["met"] for each in json.loads(outcome.out)["figures"]] == [True, False, True]
    assert (outcome.code, "got stuck" in outcome.err) == (1, True)


def test_the_help_names_every_benchmark():
    listed = *names.QUICK, *names.PAPERS, *names.LONG
    assert list(listed) == list(bench.benchmarks_by_name([], [], None))


def test_papers_stands_for_all_four_and_shows_the_published_values(trailbed, monkeypatch):
    for name in names.PAPERS:
        figure = Figure(name, 0.25, "m", published=1.5, with_preset=0.5)
        monkeypatch.setattr(bench, f"measure_{name}", lambda *_, figure=figure: [figure])
    assert trailbed("bench", "papers").out.count("with preset: paper 0.5; published 1.5") == 4
    assert json.loads(trailbed("bench", "papers", "--json").out)["figures"][-1] == {
        "name": "ouerghi",
        "value": 0.25,
        "with_preset": 0.5,
        "published": 1.5,
        "unit": "m",
    }


@pytest.mark.exhaustive
def test_the_fusion_benchmarks_measure_something():
    figures = [*measure_fusion_faults(["gps-outage"], [100]), *measure_fusion_growth(100.0)]
    assert all(figure.value > 0 for figure in figures)


@pytest.mark.parametrize(("option", "user"), [("--out", "chou"), ("--real", "images")])
def test_an_option_that_no_chosen_benchmark_uses_is_refused(trailbed, option, user):
    outcome = trailbed("bench", "drive", option, ".")
    assert (outcome.code, option in outcome.err, user in outcome.err) == (2, True, True)


def test_a_folder_that_holds_no_pair_is_refused(trailbed):
    outcome = trailbed("bench", "elas", "--pair", ".")
    assert (outcome.code, "must hold im2.png" in outcome.err) == (2, True)


def test_a_real_drive_without_cameras_is_refused_before_any_benchmark_runs(
    trailbed, monkeypatch, real_data
):
    monkeypatch.setattr(bench, "find_spec", lambda name: name)
    outcome = trailbed("bench", "drive", "slam", "--real", str(real_data / "bags" / "husky.bag"))
    assert outcome.code == 2
    assert "husky.bag" in outcome.err
    assert "Measuring" not in outcome.err

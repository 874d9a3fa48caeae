"""stereo-slam on rendered and real drives, through scenarios."""

import json

import numpy as np
import pytest

from trailbed.core.errors import InputError
from trailbed.core.metrics.place_recognition import Closure, count_false_closures
from trailbed.core.pose import Pose
from trailbed.core.trajectory import Trajectory
from trailbed.scenarios import load, run
from trailbed.scenarios.engine.config.resolution import build_scenario
from trailbed.tools.experiments.batch.cache import Fingerprints
from trailbed.tools.experiments.batch.file_bundle import pack
from trailbed.tools.results import save

SMALL = {"stereo": {"scale": 0.5, "rate": 6}}
LOCALIZING = {"name": "stereo-slam", "mode": "localization"}
SHORT = {"seed": 101, "route": {"shape": "open", "length": 15}, "rig": SMALL}


def written(tmp_path, **content):
    (path := tmp_path / "drive.yaml").write_text(json.dumps(content))
    return path


@pytest.fixture(scope="module")
def repeated(tmp_path_factory):
    """The results of a short drive that was taught first, and their folder."""
    folder = tmp_path_factory.mktemp("repeated")
    result = run(written(folder, **SHORT, teach={}, estimators=[LOCALIZING]))
    save(result, folder / "out")
    return result, folder


def test_a_taught_map_gives_poses_in_the_world_frame(repeated):
    found = repeated[0].estimators["stereo-slam"]
    assert np.array_equal(found.world_from_frame.matrix(), np.eye(4))
    assert found.metrics["coverage"] > 0.95
    assert found.metrics["ate_rmse"] < 0.15
    assert "Map of stereo-slam" in (repeated[1] / "out" / "report.html").read_text()


def test_the_stored_map_stands_in_for_the_teach_drive(repeated):
    result, folder = repeated
    again = run(
        written(folder, **SHORT, estimators=[LOCALIZING | {"map": "out/stereo-slam/map.npz"}])
    )
    first, second = (each.estimators["stereo-slam"].online for each in (result, again))
    assert np.array_equal(first.positions, second.positions)


def test_a_given_map_is_sent_to_a_cluster_and_counts_for_the_cache(repeated, tmp_path):
    (path := tmp_path / "map.npz").write_bytes(
        (repeated[1] / "out/stereo-slam/map.npz").read_bytes()
    )
    scenario = load(written(tmp_path, estimators=[LOCALIZING | {"map": "map.npz"}]))
    assert str(path) in pack([scenario]).files
    before = Fingerprints().by_label(scenario)
    path.write_bytes(path.read_bytes() + b" ")
    assert Fingerprints().by_label(scenario) != before


def test_the_teach_drive_has_the_same_world_and_units_but_its_own_noise(repeated):
    scenario = load(repeated[1] / "out" / "scenario.yaml")
    plan, stereo = scenario.teach_source.config, scenario.rig.stereo
    assert plan.world.seed == scenario.seed != plan.seed
    assert plan.rig.stereo.true_pinhole(plan.seed, "stereo") == stereo.true_pinhole(
        scenario.seed, "stereo"
    )
    assert stereo.true_pinhole(plan.seed, "stereo") != stereo.true_pinhole(scenario.seed, "stereo")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ({"estimators": [LOCALIZING]}, 'estimators: stereo-slam needs a map. Give it a "map"'),
        ({"estimators": [LOCALIZING | {"map": "drive.yaml"}]}, r"\[0\].map: .* no map of stereo"),
        ({"estimators": [LOCALIZING | {"map": "gone.npz"}]}, r"\[0\].map: there is no file"),
        ({"estimators": [LOCALIZING], "teach": {}, "rig": {"rtk": None}}, 'teach: .* needs "rtk"'),
        ({"teach": {"events": [{"type": "fog", "from": "900 m"}]}}, r"teach.events\[0\].from: 900"),
        ({"teach": {"recording": "."}}, "teach.recording: .* is not a recording"),
    ],
)
def test_what_cannot_be_taught_is_refused_before_any_work(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        load(written(tmp_path, **content))


def test_a_closure_is_false_if_its_relative_pose_differs_from_the_truth():
    poses = [
        Pose.from_rpy((5, 5, 0), (0, 0, np.pi / 2)),
        Pose.from_rpy((5, 7, 0), (0, 0, np.pi / 2)),
    ]
    truth = Trajectory.from_poses([0, 10], poses)
    closures = [((2.5, 0, 0), (0, 0, 0)), ((0, 2, 0), (0, 0, 0)), ((2, 0, 0), (0, 0, 0.2))]
    counts = [
        count_false_closures([Closure(0, 10, Pose.from_rpy(*closure))], truth)
        for closure in closures
    ]
    assert counts == [0, 1, 1]


@pytest.mark.regression
@pytest.mark.parametrize(("name", "orb_slam3"), [("kitti_raw", 0.078), ("kitti_odometry", 0.38)])
def test_on_real_roads_it_matches_orb_slam3_and_localizes_in_its_own_map(request, name, orb_slam3):
    path = request.getfixturevalue(name)
    found = run(load(path, estimators=["stereo-slam"])).estimators["stereo-slam"]
    assert found.metrics["coverage"] > 0.99
    assert found.metrics["aligned_ate_rmse"] < 1.1 * orb_slam3
    taught = load(path, teach=path, overrides={"estimators": [LOCALIZING]})
    assert run(taught).estimators["stereo-slam"].metrics["ate_median"] < 0.3


@pytest.mark.regression
def test_in_an_orchard_it_recovers_from_a_kidnapping_and_closes_no_false_loop(tmp_path):
    content = {
        "seed": 102,
        "world": "orchard",
        "route": {"shape": "loop", "length": 120},
        "rig": {"stereo": {"scale": 0.5, "rate": 10}},
        "events": [{"type": "kidnap", "at": "60 m", "to": "30 m", "covered": 1}],
        "estimators": ["stereo-slam"],
    }
    save(result := run(build_scenario(content)), tmp_path)
    metrics = result.estimators["stereo-slam"].metrics
    assert metrics["recovery_distance"] < 10.0
    assert metrics["ate_max"] < 1.0
    assert metrics["closures"] > metrics["false_closures"] == 0
    assert metrics["final_ate_rmse"] < 0.5
    assert (tmp_path / "stereo-slam" / "before_closure.tum").is_file()


@pytest.mark.regression
def test_the_tree_before_the_start_of_an_orchards_loop_is_not_taken_for_the_start():
    content = {"seed": 103, "world": "orchard", "route": "loop", "rig": {"stereo": {"scale": 0.5}}}
    result = run(build_scenario(content | {"estimators": ["stereo-slam"]}))
    metrics = result.estimators["stereo-slam"].metrics
    assert (metrics["closures"], metrics["false_closures"]) == (1, 0)


@pytest.mark.regression
def test_a_distorting_lens_costs_no_accuracy():
    def error(distortion):
        rig = {"stereo": {"scale": 0.5, "rate": 10, "camera": {"distortion": distortion}}}
        content = {"seed": 103, "route": {"shape": "open", "length": 50}, "rig": rig}
        result = run(build_scenario(content | {"estimators": ["stereo-slam"]}))
        return result.estimators["stereo-slam"].metrics["aligned_ate_rmse"]

    assert error([-0.2, 0.05, 0.0, 0.0]) < error([0.0] * 4) + 0.03


@pytest.mark.regression
def test_a_drive_with_a_loop_and_a_blackout_gives_the_same_map_on_one_thread_or_two(
    monkeypatch, tmp_path
):
    dark = {"type": "kidnap", "at": "40 m", "to": "25 m", "covered": 2}
    content = SHORT | {"route": {"shape": "loop", "length": 60}, "events": [dark]}
    content |= {"rig": {"stereo": {"scale": 0.5, "rate": 10}}, "estimators": ["stereo-slam"]}

    def stored(threads):
        monkeypatch.setenv("TRAILBED_THREADS", threads)
        save(result := run(build_scenario(content)), tmp_path / threads)
        metrics = result.estimators["stereo-slam"].metrics
        assert metrics["closures"]
        assert 0.8 < metrics["coverage"] < 0.93, "no poses while the cameras are covered"
        return {path.name: path.read_bytes() for path in (tmp_path / threads).glob("stereo-slam/*")}

    assert stored("1") == stored("2")

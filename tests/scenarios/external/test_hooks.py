"""A user's class, in a process of its own, gets all that a built-in estimator does."""

import pytest

from tests.test_snippets import blocks
from trailbed.core.errors import InputError
from trailbed.scenarios import run
from trailbed.tools.results import save

LIDAR = {"rig": {"preset": "ideal", "stereo": None, "lidars": {"roof": "vlp-16"}}, "drive.speed": 2}
MAPPER = {"it.py": blocks("docs/plug-ins.md", "python")[0]}
ON_RTK = """
    import numpy as np
    from trailbed.core.measurements import Estimate
    from trailbed.core.pose import Pose
    from trailbed.core.settings import Settings
    from trailbed.core.trajectory import Trajectory
    from trailbed.system.estimator import Estimator, FinalPoses, Frame, SparseMap
    from trailbed.system.recognition import Places, RecognitionLog

    class OnRtk(Estimator):
        needs, frame = ("rtk",), Frame.WORLD

        def __init__(self, calibration, settings):
            super().__init__(calibration, settings)
            self.stamps, self.poses = [], []

        def update(self, measurement):
            self.stamps.append(measurement.stamp)
            self.poses.append(measurement.pose)
            return Estimate(measurement.stamp, measurement.pose)

    class Slam(OnRtk):
        def sparse_map(self):
            ends = self.stamps[0], self.stamps[-1]
            right = self.poses[0].inverse() @ self.poses[-1]
            return SparseMap([], [[0, 0, 0]], [(*ends, right), (*ends, Pose.identity())])

    class Recognizer(OnRtk):
        def recognition(self):
            chosen = [len(self.stamps) * tenth // 10 for tenth in range(3, 9)]
            stamps, poses = ([each[i] for i in chosen] for each in (self.stamps, self.poses))
            links = [(i, i + 1) for i in range(5)]
            log = RecognitionLog(Places(Trajectory.from_poses(stamps, poses), links))
            for place, stamp in enumerate(stamps):
                log.add(stamp, place)
            return log.recognition()

    class Smoother(OnRtk):
        def finish(self):
            return Trajectory.from_poses(self.stamps[:3], self.poses[:3])

    class Follower(Estimator):
        needs, takes_final_poses = ("smoother",), True

        def update(self, measurement):
            if isinstance(measurement, FinalPoses):
                self.warn(f"{len(measurement.trajectory)} final poses")

    class Silent(OnRtk):
        def sparse_map(self):
            return None

    class Broken(OnRtk):
        def sparse_map(self):
            return SparseMap([1, 2], [], [])

    class Backwards(OnRtk):
        def sparse_map(self):
            return SparseMap([], [], [(self.stamps[-1], self.stamps[0], Pose.identity())])

    class Singular(OnRtk):
        def sparse_map(self):
            pose = Pose(np.zeros((3, 3)), np.zeros(3))
            return SparseMap([], [], [(self.stamps[0], self.stamps[-1], pose)])

    class Stray(OnRtk):
        def sparse_map(self):
            return SparseMap([], [], [(self.stamps[0], 1000 * self.stamps[-1], Pose.identity())])

    class Poseless(OnRtk):
        def sparse_map(self):
            return SparseMap([], [], [(self.stamps[0], self.stamps[-1])])

    class Unordered(OnRtk):
        def recognition(self):
            log = RecognitionLog(Places(Trajectory.from_poses([0], self.poses[:1]), []))
            for index in (9, 5, 5):
                log.add(self.stamps[index], 0)
            return log.recognition()

    class Forgetful(OnRtk):
        @classmethod
        def fitted(cls, settings, sensors):
            pass

    class Choices(Settings):
        sources: tuple[str, ...] = ()

    class Chooser(OnRtk):
        settings_type = Choices

        @classmethod
        def connected(cls, settings, stack):
            return Choices(sources=stack.localizers)

        @classmethod
        def inputs(cls, settings):
            return settings.sources
"""


def test_one_class_gives_poses_and_a_map_that_another_can_map_on(project, tmp_path):
    listed = "[{name: 'it.py:LidarMapper', label: it, sensor: roof}, "
    listed += "{name: octomap, sensor: roof, poses: it}]"
    result = run(project(listed, MAPPER, overrides=LIDAR))
    ours, built_in = (result.estimators[label].metrics for label in ("it", "octomap"))
    assert ours["ate_rmse"] < 0.01
    assert min(ours["map_precision"], built_in["map_precision"]) > 0.9
    assert ours["map_recall"] == pytest.approx(built_in["map_recall"], abs=0.15)
    assert "disparity_good" not in ours
    save(result, tmp_path / "out")
    assert {"online.tum", "map.bt"} <= {path.name for path in (tmp_path / "out/it").iterdir()}


def test_a_class_that_maps_on_other_poses_gives_none_itself(project):
    listed = "[{name: 'it.py:LidarMapper', label: it, sensor: roof, poses: rtk}, "
    with pytest.raises(InputError, match='"it" makes a map, and gives no poses'):
        project(listed + "{name: octomap, sensor: roof, poses: it}]", MAPPER, overrides=LIDAR)


def test_closures_places_and_final_poses(project, tmp_path):
    names = "Slam", "Recognizer", "Smoother", "Follower", "Silent", "Broken"
    listed = [f"it.py:{name}" for name in names]
    checks = {"rig.stereo": None, "expect": {"silent.closures": "> 0"}}
    found = (result := run(project(listed, {"it.py": ON_RTK}, overrides=checks))).estimators
    assert [found["slam"].metrics[name] for name in ("closures", "false_closures")] == [2, 1]
    assert found["recognizer"].metrics["within_1_place"] == 1
    assert found["follower"].warnings == ("3 final poses",)
    assert "must be finite and (N, 3)" in found["broken"].failure
    assert [(check.name, check.passed) for check in result.checks] == [
        ("silent.closures", False),
        ("broken", False),
    ]
    save(result, tmp_path / "out")


def test_an_invalid_closure_fails_its_estimator_alone(project, tmp_path):
    failures = {
        "backwards": "the stamps of a closure must increase",
        "singular": "in a closure, its rotation at",
        "stray": "in its closures, its stamp",
        "poseless": "each closure must be (earlier stamp, later stamp, pose)",
    }
    names = [*map(str.capitalize, failures), "Unordered"]
    listed = [{"name": f"it.py:{name}", "isolate": False} for name in names]
    result = run(project(listed, {"it.py": ON_RTK}, overrides={"rig.stereo": None}))
    for label, failure in failures.items():
        assert result.estimators[label].failure.startswith(failure)
    assert result.estimators["unordered"].metrics["within_1_place"] == 1
    save(result, tmp_path / "out")
    assert "Belief of unordered" in (tmp_path / "out/report.html").read_text()


@pytest.mark.parametrize(
    ("listed", "problem"),
    [
        ("['it.py:Forgetful']", "forgetful must return its settings"),
        ("[{name: octomap, poses: gps}]", 'the sensor "gps" gives octomap no poses'),
    ],
)
def test_unusable_settings_are_refused_before_the_drive(project, listed, problem):
    with pytest.raises(InputError, match=rf"drive.yaml:3: estimators\[0\]: {problem}"):
        project(listed, {"it.py": ON_RTK})


def test_a_class_chooses_its_inputs_among_the_scenarios_localizers(project):
    scenario = project("['it.py:Chooser', vibgl]", {"it.py": ON_RTK}, overrides={"teach": {}})
    assert [each.label for each in scenario.estimators] == ["vibgl", "chooser"]
    assert scenario.estimators[1].inputs == ("vibgl",)


@pytest.mark.parametrize("hook", ["connected", "fitted", "inputs", "world_inputs", "frame_of"])
def test_an_exception_in_a_class_method_is_reported_with_its_line(project, hook):
    source = f"""
        from trailbed.system.estimator import Estimator
        class Mine(Estimator):
            needs, update = ("imu",), print
            {hook} = classmethod(lambda *_: 1 / 0)
    """
    with pytest.raises(InputError, match=r"drive.yaml:3: .*it.py:5: ZeroDivisionError"):
        project("['it.py:Mine']", {"it.py": source})

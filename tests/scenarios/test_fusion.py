"""`fusion` in a scenario: what it is given, and drives that are hard for it."""

import pytest

from trailbed.core.errors import InputError
from trailbed.scenarios import load, run
from trailbed.scenarios.engine.config.resolution import build_scenario

TAUGHT = "teach: {}\n"


@pytest.fixture
def sources(tmp_path):
    def of(text):
        (path := tmp_path / "drive.yaml").write_text(text)
        return next(each for each in load(path).estimators if each.label == "fusion").inputs

    return of


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("estimators: [fusion]", "imu wheels gps stereo-slam"),
        ("rig: {stereo: null, imu: null}\nestimators: [fusion]", "wheels gps"),
        ("estimators: [{name: fusion, gps: null, odometry: null}]", "imu wheels"),
        (TAUGHT + "estimators: [fusion]", "imu wheels gps stereo-slam topometric keyframe-pnp"),
        (TAUGHT + "estimators: [vibgl, fusion]", "imu wheels gps stereo-slam vibgl"),
        (
            TAUGHT + "estimators: [vibgl, {name: octomap, poses: fusion}]",
            "imu wheels gps stereo-slam vibgl",
        ),
    ],
)
def test_it_takes_what_the_scenario_has(sources, text, expected):
    assert sources(text) == tuple(expected.split())


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("imu: wheels", 'cannot take "wheels" as its imu'),
        ("odometry: stereo", 'the sensor "stereo" does not give'),
        ("localizers: [ekf-local]", "needs poses in the world frame"),
        ("localizers: [topometric]", "needs a map"),
        ("wheels: null, gps: null, odometry: null", "needs wheels, GPS"),
    ],
)
def test_sources_that_cannot_serve_are_refused_before_the_drive(sources, keys, message):
    with pytest.raises(InputError, match=message):
        sources(f"estimators: [{{name: fusion, {keys}}}]")


@pytest.mark.regression
def test_mud_that_deepens_is_not_blamed_on_the_imu():
    """On this seed the slip grows for seconds on end, as the error of a wrong bias would."""
    found = run(load("mud-without-gps", seed=0)).estimators
    assert found["fusion"].metrics["ate_rmse"] < found["inertial-ekf"].metrics["ate_rmse"] < 3


@pytest.mark.regression
def test_a_vehicle_that_is_set_down_on_another_slope_keeps_its_localizers_height():
    """On this seed it rises at 2 m/s for a moment, while its wheels roll on."""
    found = run(load("lidar-kidnapping", seed=7, estimators=["lidar-mcl", "fusion"])).estimators
    errors = [found[label].metrics["settled_ate_rmse"] for label in ("fusion", "lidar-mcl")]
    assert errors[0] < 1.5 * errors[1]


@pytest.mark.regression
def test_poor_steps_of_the_odometry_keep_the_poses_between_them_valid():
    """On this seed three steps fail the gate, on the very ground to which it is carried back."""
    found = run(load("relocalization", seed=119, estimators=["fusion"])).estimators["fusion"]
    assert found.metrics["recovery_distance"] < 10


def test_slam_that_localizes_is_not_its_odometry_too():
    listed = ["fusion", {"name": "stereo-slam", "mode": "localization"}]
    fusion = build_scenario({"teach": {}, "estimators": listed}).estimators[-1].settings
    assert (fusion.odometry, fusion.localizers) == ("stereo-odometry", ("stereo-slam",))

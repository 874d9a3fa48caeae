import re
import subprocess
import sys

import pytest

from trailbed.core.errors import InputError
from trailbed.scenarios import load
from trailbed.scenarios.engine.config.library import bundled, find
from trailbed.scenarios.engine.config.overrides import parse_assignments
from trailbed.scenarios.engine.config.resolution import build_scenario
from trailbed.scenarios.engine.config.scenario import ScenarioFile

SCENARIO = """\
seed: 7
world: forest
route: {shape: loop, length: 300}
drive: {speed: 4}
rig: {preset: utv, stereo: {scale: 0.5, rate: 10}}
conditions: {time_of_day: "14:00"}
events:
  - {type: slip, from: 120 m, to: 160 m, surface: mud}
  - {type: lighting, from: 40 s, to: 55 s, time_of_day: 19:30}
  - {type: kidnap, at: 60 s, to: 30 m}
  - {type: dropout, sensor: gps, from: 80 s, to: 90 s}
estimators:
  - ekf-global
  - {name: stereo-odometry, features: 1500}
  - {name: octomap, poses: stereo-odometry}
expect:
  ekf-global.ate_rmse: "< 3"
  octomap.map_recall: "> 0.5"
"""


@pytest.fixture
def load_text(tmp_path):
    def load_text(text=SCENARIO, **options):
        (tmp_path / "mud.yaml").write_text(text)
        return load(tmp_path / "mud.yaml", **options)

    return load_text


def labels(scenario):
    return [entry.label for entry in scenario.estimators]


@pytest.mark.parametrize(
    ("old", "new", "line", "message"),
    [
        ("drive:", "driev:", 4, 'unknown key "driev". Did you mean "drive"?'),
        ("rate: 10", "rat: 10", 5, 'rig.stereo.rat: unknown key "rat". Did you mean "rate"?'),
        ("features", "feature", 14, 'Did you mean "features"?'),
        ("forest", "forrest", 2, 'unknown preset "forrest". Did you mean "forest"?'),
        ("mud}", "mdu}", 8, 'events[0].surface: unknown surface "mdu". Did you mean "mud"?'),
        ("type: slip", "type: slid", 8, 'Did you mean "slip"?'),
        ("120 m", "120 ft", 8, 'wrong unit "ft"'),
        ("120 m", "120", 8, "needs a unit"),
        ("160 m", "160 s", 8, "needs the same unit"),
        ("160 m", "100 m", 8, "must come after"),
        ("to: 30 m", "to: 30 s", 10, "wrong unit"),
        ("speed: 4", "speed: 15 km/h", 4, 'wrong unit "km/h"'),
        ("speed: 4", "speed: true", 4, "expected a number"),
        ("speed: 4", "speed: -4", 4, "greater than"),
        ("19:30", "25:00", 9, "expected a time"),
        ("160 m", "360 m", 8, "360 m is past the end of the drive"),
        ("90 s", "900 s", 11, "900 s is past the end of the drive"),
        ("sensor: gps", "sensor: gsp", 11, 'Did you mean "gps"?'),
        ("- ekf-global", "- ekf-globl", 13, 'Did you mean "ekf-global"?'),
        ("- ekf-global", "- octomap", 15, "listed twice"),
        ("poses: stereo-odometry", "poses: stereo-odom", 15, 'Did you mean "stereo-odometry"?'),
        ("poses: stereo-odometry", "poses: octomap", 15, "gives no poses"),
        ("{scale: 0.5, rate: 10}", "null", 9, "lighting needs a camera"),
        ("rate: 10}}", "rate: 10}, wheels: null}", 13, 'ekf-global needs "wheels"'),
        ("ekf-global.ate", "ekf-glob.ate", 17, 'Did you mean "ekf-global"?'),
        ("ate_rmse", "ate_rsme", 17, 'Did you mean "ate_rmse"?'),
        ("ate_rmse", "ate", 17, "one of ate_max, ate_mean, ate_median, ate_rmse?"),
        ("map_recall", "drift", 18, 'unknown octomap metric "drift"'),
        ('"< 3"', "3", 17, 'expected a limit like "< 3"'),
        ('"< 3"', '"< 3 cm"', 17, "ate_rmse is in m"),
        ("seed: 7", "format: 2\nnew_key: 1", 1, "Upgrade"),
    ],
)
def test_a_mistake_is_refused_with_file_line_and_remedy(load_text, old, new, line, message):
    with pytest.raises(InputError) as refusal:
        load_text(SCENARIO.replace(old, new))
    assert f"mud.yaml:{line}: " in str(refusal.value)
    assert message in str(refusal.value)


def test_letter_case_and_repeated_units_change_nothing(load_text):
    shouted = SCENARIO.upper().replace("LENGTH: 300", "LENGTH: 300 m")
    assert load_text(shouted).to_yaml() == load_text().to_yaml()


def test_the_resolved_scenario_reads_back_as_itself(load_text):
    scenario = load_text()
    again = load_text(scenario.to_yaml())
    assert again.model_dump() == scenario.model_dump()
    assert "preset" not in scenario.to_yaml()


def test_a_preset_file_is_found_beside_the_scenario_and_blamed_for_its_mistakes(
    load_text, tmp_path
):
    text = SCENARIO.replace("world: forest", "world: {preset: hills.yaml, trail_width: 5}")
    (tmp_path / "hills.yaml").write_text("preset: forest\nrelief: 12\n")
    world = load_text(text).world
    assert (world.relief, world.trail_width) == (12, 5)
    (tmp_path / "hills.yaml").write_text("preset: forest\nrelif: 12\n")
    with pytest.raises(InputError, match=r'hills.yaml:2: .*Did you mean "relief"'):
        load_text(text)
    (tmp_path / "hills.yaml").write_text("preset: hills.yaml\n")
    with pytest.raises(InputError, match="builds on itself"):
        load_text(text)


def test_overrides_reach_into_presets_lists_and_checks(load_text):
    assignments = [
        "world.relief=3",
        "events[0].surface=snow",
        "events.1.time_of_day=20:15",
        "estimators.ekf-global.preset=paper",
        "expect.octomap.map_recall=>0.9",
    ]
    scenario = load_text(seed=11, overrides=parse_assignments(assignments))
    assert (scenario.seed, scenario.world.relief, scenario.events[0].surface) == (11, 3, "snow")
    assert scenario.events[1].time_of_day == 20.25
    assert scenario.estimators[0].settings.process_noise["x"] == 10
    assert scenario.expect["octomap.map_recall"] == ">0.9"


@pytest.mark.parametrize(
    "key", ["drive.sped", "wrld.relief", "events.9.to", "seed.x", "drive.speed"]
)
def test_a_bad_override_is_blamed_on_the_option(load_text, key):
    with pytest.raises(InputError, match=f"^--set {key}: "):
        load_text(overrides={key: "fast"})


def test_choosing_estimators_keeps_their_settings_sources_and_checks(load_text):
    scenario = load_text(estimators=["OctoMap", "ekf-local"])
    assert labels(scenario) == ["stereo-odometry", "octomap", "ekf-local"]
    assert scenario.estimators[0].settings.features == 1500
    assert list(scenario.expect) == ["octomap.map_recall"]


def test_an_estimator_that_is_not_chosen_needs_no_sensor(load_text):
    scenario = load_text(estimators=["ekf-global"], overrides={"rig.stereo": None, "events": []})
    assert labels(scenario) == ["ekf-global"]


def test_by_default_everything_runs_that_the_sensors_allow(load_text, blank_sequence):
    assert labels(load_text("rig: {stereo: null, gps: null}")) == ["ekf-local"]
    assert labels(load(blank_sequence)) == ["stereo-odometry", "octomap"]
    with pytest.raises(InputError, match='ekf-local needs "imu", but the sensors are: stereo'):
        load(blank_sequence, estimators=["ekf-local"])


def test_a_recording_takes_no_simulation_settings(blank_sequence):
    with pytest.raises(InputError, match="applies to a simulated drive"):
        load(blank_sequence, overrides={"drive.speed": 3})


@pytest.mark.parametrize("name", bundled())
def test_every_bundled_scenario_loads_and_expects_something(name):
    scenario = load(name)
    assert scenario.name == name
    assert scenario.expect


def test_a_misspelt_bundled_name_gets_a_suggestion():
    with pytest.raises(InputError, match='Did you mean "demo"'):
        find("dem")


def test_an_override_reaches_the_default_estimators_and_can_remove_a_check(load_text):
    scenario = load_text("name: 007\nevents:", overrides={"estimators.octomap.resolution": 0.1})
    assert (scenario.name, scenario.estimators[-1].settings.resolution) == ("007", 0.1)
    assert list(load_text(overrides={"expect.octomap.map_recall": None}).expect) == [
        "ekf-global.ate_rmse"
    ]


def test_an_override_that_would_be_lost_is_refused(load_text):
    with pytest.raises(InputError, match="would change nothing"):
        load_text(load_text().to_yaml(), overrides={"estimators.ekf-global.preset": "paper"})
    with pytest.raises(InputError, match='unknown estimator "octomap"'):
        load_text(estimators=["ekf-global"], overrides={"expect.octomap.map_recall": "> 0.9"})


def test_a_shape_alone_is_a_route_that_can_be_changed(tmp_path):
    (tmp_path / "eight.yaml").write_text("route: Figure-Eight")
    assert load(tmp_path / "eight.yaml").source.config.reference_path().lap == pytest.approx(300)
    route = load(tmp_path / "eight.yaml", overrides={"route.length": 200}).route
    assert (route.shape, route.length) == ("figure-eight", 200)


def test_only_the_estimators_that_a_scenario_names_are_imported():
    script = (
        "import sys; from trailbed.scenarios import load; "
        "load('demo', overrides={'estimators': ['ekf-local'], 'expect': None}); "
        "print(*sys.modules)"
    )
    modules = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert any("system.filters" in name for name in modules)
    assert not [name for name in modules if re.search(r"system\.(slam|fusion)|gtsam|vibml", name)]


def test_validation_opens_no_recording_or_site_and_imports_no_code(tmp_path):
    for name in ("log.bag", "land.tif", "track.gpx", "mine.py"):
        (tmp_path / name).write_text("raise SystemExit")
    for drive in ({"recording": "log.bag"}, {"world": "land.tif", "route": "track.gpx"}):
        content = drive | {"estimators": ["mine.py:Mine"]}
        file = ScenarioFile.model_validate(content, context={"folder": tmp_path})
        assert file.estimators == ("mine.py:Mine",)
        with pytest.raises(InputError):
            build_scenario(content, tmp_path)

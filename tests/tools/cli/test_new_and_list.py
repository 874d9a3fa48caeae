import json
from pathlib import Path

import pytest

from trailbed.scenarios import load, run
from trailbed.scenarios.engine.scoring.metric_registry import metrics_of
from trailbed.tools.cli.options import parse_names


@pytest.mark.regression
def test_a_new_scenario_passes_and_a_new_estimator_follows_its_drive(trailbed):
    assert trailbed("new", "scenario", "drives/first").code == 0
    code, out, _ = trailbed("new", "estimator", "wheel_odometry")
    assert (code, "wheel_odometry.py:WheelOdometry" in out) == (0, True)
    names = ["ekf-local", "ekf-global", "wheel_odometry.py:WheelOdometry"]
    result = run(load("drives/first.yaml", estimators=names))
    assert result.passed
    assert len(result.checks) == 2
    assert result.estimators["wheel-odometry"].metrics["drift"] < 10


def test_the_lines_that_a_new_scenario_comments_out_are_valid(trailbed):
    trailbed("new", "scenario")
    trailbed("new", "estimator")
    Path("my_slam").touch(0o755)
    text = Path("scenario.yaml").read_text()
    for start in ("- {", "extend:", "known_failures:", "  ekf-local"):
        text = text.replace(f"# {start}", start)
    Path("scenario.yaml").write_text(text)
    scenario = load("scenario.yaml")
    assert (len(scenario.events), len(scenario.estimators)) == (4, 4)
    assert list(scenario.known_failures) == ["ekf-local.drift"]


@pytest.mark.parametrize("name", ["pose", "estimator", "none", "my-ukf2"])
def test_any_plain_name_gives_a_class_that_loads(trailbed, name):
    reference = trailbed("new", "estimator", name).out.split()[-1].split(",")[0]
    assert load("demo", estimators=[reference]).estimators[0].inputs == ("imu", "wheels")


def test_a_list_of_estimators_may_name_a_file_whose_path_has_a_space(trailbed):
    trailbed("new", "estimator", "my dir/mine.py")
    listed = parse_names("ekf-local ekf-global, a=my dir/mine.py:Mine")
    assert listed == ["ekf-local", "ekf-global", "a=my dir/mine.py:Mine"]
    assert load("demo", estimators=listed[-1:]).estimators[0].label == "a"


@pytest.mark.parametrize(
    ("kind", "name"), [("scenario", "a.yaml"), ("estimator", "a.py"), ("schema", "a.json")]
)
def test_a_users_file_is_never_replaced(trailbed, kind, name):
    Path(name).write_text("mine")
    code, _, err = trailbed("new", kind, name)
    assert (code, Path(name).read_text()) == (2, "mine")
    assert f"{name}: exists already" in err


def test_our_own_schema_is_brought_up_to_date(trailbed):
    Path("trailbed.schema.json").write_text('{"title": "Trailbed scenario"}')
    assert trailbed("new", "schema").code == 0
    assert "events" in json.loads(Path("trailbed.schema.json").read_text())["properties"]


def test_all_that_is_listed_is_explained_and_can_be_used(trailbed):
    listed = json.loads(trailbed("list", "--json").out)
    assert listed.pop("format") == 1
    assert all(all(section.values()) for section in listed.values())
    for kind in ("world", "route", "rig"):
        for name in listed[f"{kind}s"]:
            Path("one.yaml").write_text(f"{kind}: {name}")
            assert load("one.yaml").estimators
    for name in listed["scenarios"]:
        assert load(name).description == listed["scenarios"][name]
    for name in (*listed["events"], *listed["estimators"]):
        assert json.loads(trailbed("list", name, "--json").out)[name]


def test_every_metric_is_listed(trailbed):
    listed = json.loads(trailbed("list", "metric", "--json").out)["metrics"]
    metrics = {metric for entry in load("demo").estimators for metric in metrics_of(entry)}
    unlisted = {metric.partition("_")[0] for metric in metrics - listed.keys()}
    assert unlisted == {"final", "settled", "before", "nis", "online", "rejected"}


def test_settings_are_listed_with_their_defaults(trailbed):
    assert "Visibility.  [m, default: 30.0]" in trailbed("list", "Fog").out
    code, _, err = trailbed("list", "wordls")
    assert (code, 'Did you mean "worlds"?' in err) == (2, True)

import json
import re

import pytest

from trailbed.core.formats.yaml_document import read_yaml
from trailbed.scenarios.engine.config.library import bundled
from trailbed.scenarios.engine.config.scenario import ScenarioFile
from trailbed.sim.events.event_types import EVENT_TYPES
from trailbed.sim.rig import RigSettings
from trailbed.system.registry import ESTIMATORS
from trailbed.tools.regression.scenario_detection import GENERIC_KEYS, TYPICAL_VALUES, is_scenario
from trailbed.worlds.route_layout import RouteSettings
from trailbed.worlds.world import WorldSettings


@pytest.fixture
def detects(tmp_path):
    def detects(text, encoding="utf-8"):
        (path := tmp_path / "test_it.yaml").write_text(text, encoding)
        return is_scenario(path, is_named=False)

    return detects


@pytest.mark.parametrize(
    "text",
    [
        "",
        "# world: forest",
        "- world: forest\n  rig: utv\n- 2",
        "[1, 2]",
        "/**:\n  ros__parameters:\n    world: forest\n    estimators: [ekf-local]",
        "key: !secret key\nwhen: !!python/tuple [1, 2]",
        "kind: Pod\nname: a\n---\nkind: Service\nname: b",
        "name: smoke\nseed: 3",
        "name: smoke\nexpected: 3",
        "name: forest\nestimators: 100\nmax_depth: 3",
        "world: empty.sdf\nrobot: husky",
        "name: login\nroute: /login\nmethod: POST\nexpect: {status: 200}",
        "extends: base.yaml\nrules: {}",
        '{"name": "a", "cases": {"world": "forest"}}',
        "steps: {{ steps }\n  bad: [",
    ],
)
def test_other_projects_files_are_no_scenarios(detects, text):
    assert not detects(text)


@pytest.mark.parametrize(
    "text",
    [
        "world: forrest",
        "wrold: forest",
        "name: a\nestimaters: [ekf-local]",
        "estimators [ekf-local]",
        "estimators:\n- mine.py:Mine\nlaps: 2\nweather: fog",
        "route: {shape: open, length: 12\nrig: {stereo: null}",
        "  Route: loop\n  Known-Failures: {}",
        "extend: demo\nweather: fog",
        "extends: base.yaml\nsede: 2",
        "recording: drive.bag",
        "world: forest\n---\nworld: meadow",
        "{route: {length: 12}, rig: {stereo: null}",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_scenario_with_a_mistake_is_still_one(detects, text, encoding):
    assert detects(text, encoding)


def test_each_bundled_scenario_is_one_despite_a_foreign_key_or_any_lost_colon(detects):
    for path in bundled().values():
        text = path.read_text("utf-8")
        assert detects(json.dumps(read_yaml(path).content)), path
        assert detects(f"{text}\nauthor: me"), path
        for colon in re.finditer(r"(?m)^\w+:", text):
            assert detects(text[: colon.end() - 1] + text[colon.end() :]), path


def test_it_knows_every_key_and_name_of_the_schema(detects):
    keys = {name for name, field in ScenarioFile.model_fields.items() if not field.exclude}
    assert {*GENERIC_KEYS, *TYPICAL_VALUES} == keys | {"extend", "extends"}
    names = {
        "estimators: [{}]": ESTIMATORS,
        "events: [{{type: {}}}]": EVENT_TYPES,
        "world: {}": WorldSettings.preset_names(),
        "route: {}": RouteSettings.preset_names(),
        "rig: {}": RigSettings.preset_names(),
    }
    for form, each in names.items():
        assert [name for name in each if not detects(f"{form.format(name)}\nauthor: me")] == []

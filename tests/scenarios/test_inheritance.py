import shutil
from pathlib import Path

import pytest

from trailbed.core.errors import InputError
from trailbed.scenarios import load

EXAMPLE = Path(__file__).parents[2] / "examples" / "planar_ekf.py"
BASE = """\
name: base
description: The parent.
seed: 7
world: quarry
route: loop
rig: {preset: utv, stereo: {scale: 0.5, rate: 10}}
events:
  - {type: slip, from: 120 m, to: 160 m}
estimators: [ekf-local, ekf-global]
expect:
  ekf-local.drift: "< 2"
  ekf-global.ate_rmse: "< 3"
known_failures:
  ekf-local.drift: mud
"""


@pytest.fixture
def write(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def write(name, text):
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)
        return Path(name)

    write("base.yaml", BASE)
    return write


def test_it_equals_the_same_scenario_written_in_one_file(write):
    child = """\
Extend: base.yaml
World: {relief: 3}
route: {length: 400}
rig: {stereo: {Rate: 5}, rtk: null}
events: [{type: fog}, inherited, {type: dropout, sensor: gps}]
estimators: [inherited, inertial-ekf]
expect: {ekf-global.ate_rmse: null, inertial-ekf.nees: "< 2"}
"""
    whole = """\
name: child
seed: 7
world: {preset: quarry, relief: 3}
route: {shape: loop, length: 400}
rig: {preset: utv, stereo: {scale: 0.5, rate: 5}, rtk: null}
events: [{type: fog}, {type: slip, from: 120 m, to: 160 m}, {type: dropout, sensor: gps}]
estimators: [ekf-local, ekf-global, inertial-ekf]
expect: {ekf-local.drift: "< 2", inertial-ekf.nees: "< 2"}
known_failures: {ekf-local.drift: mud}
"""
    assert load(write("child.yaml", child)).content() == load(write("whole.yaml", whole)).content()


def test_a_preset_and_a_list_start_afresh(write):
    child = load(write("child.yaml", "extend: base.yaml\nrig: {preset: rover}\nevents: []"))
    assert child.rig == load(write("rover.yaml", "rig: rover")).rig
    assert child.events == ()


def test_checks_go_with_their_estimator(write):
    child = load(write("child.yaml", "extend: base.yaml\nestimators: [ekf-global]"))
    assert (child.expect, child.known_failures) == ({"ekf-global.ate_rmse": "< 3"}, {})


def test_a_bundled_scenario_can_be_extended_by_a_file_of_its_name(write):
    child = load(write("demo.yaml", "extend: demo\nseed: 1"))
    assert (child.seed, child.events) == (1, load("demo").events)


def test_paths_start_at_the_file_that_holds_them(write):
    write("far/away/flat.yaml", "relief: 0.5")
    write("far/away/base.yaml", "world: flat.yaml\nestimators: [planar_ekf.py:PlanarEkf]")
    shutil.copy(EXAMPLE, "far/away")
    write("far/middle.yaml", "extend: away/base.yaml\nworld: {trees: 3}")
    child = load(write("near/child.yaml", "extend: ../far/middle.yaml"))
    assert (child.world.relief, child.world.trees) == (0.5, 3)
    assert child.estimators[0].external.folder == Path("far/away").resolve()


def test_options_reach_what_is_inherited(write):
    path = write("child.yaml", "extend: base.yaml")
    child = load(path, estimators=["ekf-global"], overrides={"events[0].surface": "snow"})
    assert (child.events[0].surface, list(child.expect)) == ("snow", ["ekf-global.ate_rmse"])


@pytest.mark.parametrize(
    ("in_base", "child", "message"),
    [
        (("rate", "rat"), "rig: {stereo: {scale: 1}}", "base.yaml:6: rig.stereo.rat: unknown key"),
        (("", ""), "rig:\n  stereo: {rate: fast}", "child.yaml:3: rig.stereo.rate: expected a num"),
        (("slip", "slop"), "events: [{type: fog}, inherited]", "base.yaml:8: events[1].type"),
        (("", ""), "events:\n- inherited\n- {type: fig}", "child.yaml:4: events[1].type"),
        (("", ""), "events:\n- {type: kidnap, at: 5 s}", "child.yaml:3: events[0].to: this must"),
        (("seed: 7", "format: 2"), "", "base.yaml:3: format: this is format 2"),
        (("seed: 7", "extend: child.yaml"), "", "child.yaml extends base.yaml extends child.yaml"),
        (("seed: 7", "extend: gone.yaml"), "", 'base.yaml:3: extend: there is no file "gone.yaml"'),
        (("seed: 7", "extend: dmeo"), "", 'unknown scenario "dmeo". Did you mean "demo"?'),
        (("seed: 7", "extends: demo"), "", 'unknown key "extends". Did you mean "extend"?'),
        (("seed: 7", "extend: [demo]"), "", "base.yaml:3: extend: expected one file"),
    ],
)
def test_a_mistake_is_blamed_on_the_file_that_holds_it(write, in_base, child, message):
    write("base.yaml", BASE.replace(*in_base))
    with pytest.raises(InputError) as refusal:
        load(write("child.yaml", f"extend: base.yaml\n{child}"))
    assert message in str(refusal.value)


def test_an_endless_chain_is_refused(write):
    for index in range(20):
        write(f"{index}.yaml", f"extend: {index + 1}.yaml")
    with pytest.raises(InputError, match="at most 16 scenarios"):
        load("0.yaml")

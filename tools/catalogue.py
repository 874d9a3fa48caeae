"""What a scenario can name, each with a line about it."""

import inspect
import itertools
import re
from collections.abc import Callable, Mapping
from pathlib import Path

from trailbed.core.formats.yaml_document import read_yaml
from trailbed.core.settings import Settings, unit_of_field
from trailbed.scenarios.library import bundled
from trailbed.scenarios.metrics import MEANINGS, unit_of
from trailbed.sim.events import EVENT_TYPES
from trailbed.sim.rig import RigSettings
from trailbed.system.plugins.locating import installed, locate
from trailbed.system.registry import ESTIMATORS
from trailbed.tools.setting_keys import keys_of
from trailbed.worlds.route_layout import RouteSettings
from trailbed.worlds.world import WorldSettings


def _scenarios() -> dict[str, str]:
    return {name: read_yaml(path).content["description"] for name, path in bundled().items()}


def _estimators() -> dict[str, str]:
    """Installed ones are not imported, since that runs their code."""
    return installed() | _summaries(ESTIMATORS)


def _metrics() -> dict[str, str]:
    return {
        name: meaning + (f", in {unit_of(name)}" if unit_of(name) else "")
        for name, meaning in MEANINGS.items()
    }


KINDS: dict[str, Callable[[], dict[str, str]]] = {
    "scenarios": _scenarios,
    "estimators": _estimators,
    "events": lambda: _summaries(EVENT_TYPES),
    "worlds": lambda: _presets(WorldSettings),
    "routes": lambda: _presets(RouteSettings),
    "rigs": lambda: _presets(RigSettings),
    "metrics": _metrics,
}


def configurable() -> list[str]:
    return [*ESTIMATORS, *installed(), *EVENT_TYPES]


def settings_of(name: str) -> dict[str, str]:
    """An estimator's or an event's keys, each with its default and its meaning."""
    model: type[Settings]
    if name in EVENT_TYPES:
        model = EVENT_TYPES[name]
    else:
        model = (ESTIMATORS.get(name) or locate(installed()[name], Path())).settings_type
    return _keys(model, "")


def _keys(model: type[Settings], prefix: str) -> dict[str, str]:
    keys: dict[str, str] = {}
    for key in keys_of(model):
        if isinstance(key.default, Settings):
            keys |= _keys(type(key.default), f"{prefix}{key.name}.")
        else:
            shown = "required" if key.is_required else f"default: {key.written_default}"
            facts = ", ".join(filter(None, [unit_of_field(key.field), shown]))
            keys[prefix + key.name] = f"{key.field.description or ''}  [{facts}]".strip()
    return keys


def _summaries(classes: Mapping[str, type]) -> dict[str, str]:
    return {name: (inspect.getdoc(kind) or "").partition("\n")[0] for name, kind in classes.items()}


def _presets(model: type[Settings]) -> dict[str, str]:
    """A preset's file begins with a comment, whose first sentence says what it is."""
    assert model.preset_folder is not None
    summaries = {}
    for name in model.preset_names():
        lines = (model.preset_folder / f"{name}.yaml").read_text(encoding="utf-8").splitlines()
        comment = itertools.takewhile(lambda line: line.startswith("#"), lines)
        summaries[name] = re.split(r"(?<=\.) ", " ".join(line[2:] for line in comment))[0]
    return summaries

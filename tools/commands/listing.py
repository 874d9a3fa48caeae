"""`trailbed list`"""

import json

from trailbed.core.errors import InputError, unknown
from trailbed.core.settings import tidy_name
from trailbed.tools import terminal
from trailbed.tools.catalogue import KINDS, configurable, settings_of

_FORMAT = 1


def print_listing(what: str | None, as_json: bool) -> None:
    sections = _sections(what)
    if as_json:
        print(json.dumps({"format": _FORMAT, **sections}, indent=2))
    else:
        terminal.print_definitions(sections)


def _sections(what: str | None) -> dict[str, dict[str, str]]:
    if what is None:
        return {kind: names() for kind, names in KINDS.items()}
    name = tidy_name(what)
    for kind in KINDS.keys() & {name, f"{name}s"}:
        return {kind: KINDS[kind]()}
    if name not in configurable():
        raise InputError(unknown("kind, estimator or event", what, [*KINDS, *configurable()]))
    return {name: settings_of(name)}

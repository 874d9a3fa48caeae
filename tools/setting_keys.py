"""The keys of a group of settings and their defaults, as a scenario file writes them."""

import json
from collections.abc import Iterator
from typing import NamedTuple

from pydantic.fields import FieldInfo
from pydantic_core import PydanticUndefined, to_jsonable_python

from trailbed.core.settings import Settings
from trailbed.sim.events import Event


class Key(NamedTuple):
    name: str
    field: FieldInfo
    default: object

    @property
    def is_required(self) -> bool:
        return self.default is PydanticUndefined

    @property
    def written_default(self) -> str:
        return json.dumps(to_jsonable_python(self.default, fallback=str)).replace('"', "")


def keys_of(model: type[Settings], usual: object = None) -> Iterator[Key]:
    """But an event's `type`. `usual` is what a scenario gets without them, such as a preset."""
    for name, field in model.model_fields.items():
        default = field.get_default(call_default_factory=True)
        if not (name == "type" and issubclass(model, Event)):
            yield Key(
                field.alias or name,
                field,
                getattr(usual, name) if isinstance(usual, model) else default,
            )

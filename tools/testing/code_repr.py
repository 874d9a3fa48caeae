"""Frozen values whose repr is the Python code that builds them."""

import math
from dataclasses import dataclass, fields


@dataclass(frozen=True, repr=False)
class CodeRepr:
    """Base of dataclasses with `repr=False`, which print without the fields at their defaults."""

    def __post_init__(self) -> None:
        # Lists become tuples, because these values are cache keys.
        for field in fields(self):
            if isinstance(content := getattr(self, field.name), list):
                object.__setattr__(self, field.name, tuple(content))

    def __repr__(self) -> str:
        return to_code(self)


def to_code(value: object, width: float = math.inf, indent: str = "") -> str:
    """Return Python code for `value`, broken into lines where it would exceed `width`."""
    if isinstance(value, CodeRepr):
        changed = [f.name for f in fields(value) if getattr(value, f.name) != f.default]
        opening = f"{type(value).__name__}("
        parts = [(f"{name}=", getattr(value, name)) for name in changed]
    elif isinstance(value, tuple):
        opening, parts = "(", [("", item) for item in value]
    elif isinstance(value, float) and not math.isfinite(value):
        return f'float("{value}")'
    else:
        return f'"{value}"' if isinstance(value, str) else repr(value)

    closing = ",)" if opening == "(" and len(parts) == 1 else ")"
    line = opening + ", ".join(label + to_code(part) for label, part in parts) + closing
    if len(indent + line) <= width:
        return line
    inner = indent + "    "
    lines = [f"{inner}{label}{to_code(part, width, inner)},\n" for label, part in parts]
    return f"{opening}\n{''.join(lines)}{indent})"

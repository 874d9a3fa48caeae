"""The command line's lists and values: reading them, and writing them back."""

import json
import math
import re
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

from trailbed.core.errors import InputError
from trailbed.core.formats.yaml_document import parse_yaml

MAX_SEEDS = 10_000
_CLASS_IN_A_FILE = re.compile(r"(?:[\w-]+=)?(.+\.py)(?::\w+)?")
_SEEDS = re.compile(r"(\d{1,18})(?:(?:-|\.\.|\N{EN DASH})(\d{1,18}))?")


def parse_names(text: str | None) -> list[str] | None:
    """Between commas or spaces. A space may be part of the path in `file.py:Class`."""
    if text is None:
        return None
    parts = map(str.strip, re.split("[,;]", text))
    return [name for part in parts for name in ([part] if _names_a_file(part) else part.split())]


def parse_numbers(text: str, counts: Collection[int], meaning: str, option: str) -> list[float]:
    try:
        numbers = [float(each) for each in re.split(r"\s*[,;]\s*|\s+", text.strip())]
    except ValueError:
        numbers = []
    if len(numbers) not in counts or not math.isfinite(sum(numbers)):
        raise InputError(f'expected {meaning}, not "{text}"', option)
    return numbers


def _names_a_file(part: str) -> bool:
    found = _CLASS_IN_A_FILE.fullmatch(part)
    return found is not None and Path(found[1]).is_file()


def parse_seeds(text: str) -> list[int]:
    """From `1-20`, `7` or `1,3,10-12`."""
    seeds: dict[int, None] = {}
    for part in parse_names(re.sub(r"\s*-\s*", "-", text)) or [""]:
        if not (span := _SEEDS.fullmatch(part)) or int(span[1]) > int(span[2] or span[1]):
            raise InputError(f'expected seeds like "1-20" or "1,3,10-12", not "{text}"', "--seeds")
        listed = range(int(span[1]), int(span[2] or span[1]) + 1)
        if len(seeds) + len(listed) > MAX_SEEDS:
            raise InputError(f"at most {MAX_SEEDS:,} seeds can be run at once", "--seeds")
        seeds |= dict.fromkeys(listed)
    return list(seeds)


def format_seeds(seeds: Sequence[int]) -> str:
    is_span = len(seeds) > 1 and list(seeds) == list(range(seeds[0], seeds[0] + len(seeds)))
    return f"{seeds[0]}-{seeds[-1]}" if is_span else ",".join(map(str, seeds))


def format_setting(setting: Mapping[str, Any]) -> str:
    return ", ".join(f"{key}={as_written(value)}" for key, value in setting.items())


def as_written(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def format_inline(value: Any) -> str:
    """So that `--set` reads it back as it is."""
    is_plain = isinstance(value, str) and re.fullmatch(r"\w[\w. -]*", value)
    if is_plain and parse_yaml(value, "--set").content == value:
        return as_written(value)
    return json.dumps(value, ensure_ascii=False)

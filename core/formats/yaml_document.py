"""Reads YAML with the line number of every value, and writes it.

Plain values are read as in YAML 1.2: `19:30` and `no` are text, `1e-3` is a number and `010` is
ten. A key that is given twice, in any letter case, is an error.

PyYAML parses, and the nodes are converted here. ruamel.yaml 0.19 takes 1.7 times as long over the
bundled presets, or 2.4 times with line numbers. It would need this conversion too, to limit aliases
and nesting, to compare keys in any case, and to keep `name: 00` and `2024-05-31` as text.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

from trailbed.core.errors import InputError
from trailbed.core.formats.files import MEGABYTE, read_text

KeyPath = tuple[str | int, ...]  # the keys and list indices that lead to a value
Origin = tuple[Path | str, int | None]  # a file or a command-line option, and the line in it

MAX_BYTES = MEGABYTE
MAX_DEPTH = 32
MAX_VALUES = 200_000  # with aliases expanded

_INTEGER = re.compile(r"[-+]?[0-9]{1,100}")
_FLOAT = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
# The values of these keys stay as written: a KITTI sequence called 00 is not the number 0.
_TEXT_KEYS = ("name", "label", "description", "recording")
_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}


@dataclass
class YamlDocument:
    """Parsed content, with the file or option and the line that each value came from."""

    content: Any
    source: Path | str
    origins: dict[KeyPath, Origin] = field(default_factory=dict)

    @property
    def folder(self) -> Path:
        """Return the folder from which relative paths in the document start."""
        return self.source.parent if isinstance(self.source, Path) else Path()

    def error(self, keys: KeyPath, problem: str) -> InputError:
        """Return an error at the line of that value, or else of the nearest enclosing one."""
        written = tidy_key_path(keys)
        while written and written not in self.origins:
            written = written[:-1]
        source, line = self.origins.get(written, (self.source, None))
        path = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in keys)
        # An option already shows its key, so the key path is not repeated.
        is_option = str(source).startswith("--") and len(written) == len(keys)
        named = problem if is_option or not keys else f"{path.lstrip('.')}: {problem}"
        return InputError(named, source, line)

    def refuse_format_past(self, known: int) -> None:
        """Refuse a newer format. Call it first, or that format's keys are reported as unknown."""
        if problem := too_new(self.content, known):
            raise self.error(("format",), problem)


def too_new(content: object, known: int) -> str | None:
    """Return the error message if the key `format` is past the `known` version."""
    version = value_of(content, "format") if isinstance(content, Mapping) else None
    if not isinstance(version, int) or version <= known:
        return None
    return f"this is format {version}, but this Trailbed reads up to {known}. Upgrade it."


def tidy_key(spelling: object) -> str:
    """Normalize a key to the form in which keys are compared."""
    return str(spelling).strip().lower().replace("-", "_")


def tidy_key_path(keys: KeyPath) -> KeyPath:
    return tuple(part if isinstance(part, int) else tidy_key(part) for part in keys)


def spelling_of(mapping: Mapping[str, Any], key: str) -> str:
    """Return `key` as the mapping spells it, or unchanged if the mapping lacks it."""
    return next((spelling for spelling in mapping if tidy_key(spelling) == tidy_key(key)), key)


def value_of(mapping: Mapping[str, Any], key: str) -> Any:
    return mapping.get(spelling_of(mapping, key))


def read_yaml(path: Path) -> YamlDocument:
    return parse_yaml(read_text(path, MAX_BYTES), path)


def read_mapping(path: Path, kind: str, examples: str) -> YamlDocument:
    """Read a file that must hold a mapping. `kind` and `examples` word the error if not."""
    document = read_yaml(path)
    if not isinstance(document.content, dict):
        problem = "is empty" if document.content is None else f"is not a {kind}"
        raise InputError(f"{problem}: expected keys such as {examples}", path, 1)
    return document


def parse_yaml(text: str, source: Path | str) -> YamlDocument:
    document = YamlDocument(None, source)
    # YAML forbids tabs, and no-break spaces come along with text that is pasted from a page.
    text = text.replace("\xa0", " ").expandtabs(2)
    try:
        root = yaml.compose(text, _ShallowLoader)
    except yaml.MarkedYAMLError as error:
        raise _syntax_error(error, source) from None
    except yaml.reader.ReaderError as error:
        line = text.count("\n", 0, error.position) + 1
        raise InputError("not valid YAML: it holds a control character", source, line) from None
    if root is not None:
        document.content = _convert(root, (), root.start_mark.line + 1, document)
    return document


def format_yaml(content: Mapping[str, Any]) -> str:
    style: Any = {"allow_unicode": True, "default_flow_style": None, "width": 100}
    return yaml.dump(dict(content), Dumper=_QuotingDumper, sort_keys=False, **style)


def write_yaml(path: Path, content: Mapping[str, Any]) -> None:
    path.write_text(format_yaml(content), encoding="utf-8")


class _ShallowLoader(yaml.BaseLoader):
    """Refuses deep nesting before the parser's recursion overflows."""

    depth = 0

    def compose_node(self, parent: yaml.Node | None, index: Any) -> yaml.Node | None:
        if self.depth > MAX_DEPTH:
            problem = f"nested more than {MAX_DEPTH} levels deep"
            raise yaml.MarkedYAMLError(problem=problem, problem_mark=self.get_mark())
        self.depth += 1
        node = super().compose_node(parent, index)
        self.depth -= 1
        return node


class _QuotingDumper(yaml.SafeDumper):
    """Quotes text that `parse_yaml` would take for something else."""

    def represent_text(self, text: str) -> yaml.ScalarNode:
        is_safe = _plain_value(text) == text and not re.search("[\t\xa0]", text)
        return self.represent_scalar("tag:yaml.org,2002:str", text, None if is_safe else '"')


_QuotingDumper.add_representer(str, _QuotingDumper.represent_text)


def _syntax_error(error: yaml.MarkedYAMLError, source: Path | str) -> InputError:
    line = error.problem_mark.line + 1 if error.problem_mark else None
    if "block scalar" in (error.context or ""):
        return InputError('text that starts with ">" or "|" must be in quotes', source, line)
    context = ""
    if error.context and error.context_mark:
        context = f" ({error.context} that starts on line {error.context_mark.line + 1})"
    return InputError(f"not valid YAML: {error.problem}{context}", source, line)


def _convert(node: yaml.Node, keys: KeyPath, line: int, document: YamlDocument) -> Any:
    if len(keys) > MAX_DEPTH or len(document.origins) > MAX_VALUES:
        limits = f"{MAX_VALUES:,} values or {MAX_DEPTH} levels"
        raise InputError(f"with its aliases expanded it exceeds {limits}", document.source, line)
    document.origins[keys] = (document.source, line)
    if isinstance(node, yaml.SequenceNode):
        return [
            _convert(item, (*keys, index), item.start_mark.line + 1, document)
            for index, item in enumerate(node.value)
        ]
    if isinstance(node, yaml.MappingNode):
        return _convert_mapping(node, keys, document)
    return node.value if getattr(node, "style", None) else _plain_value(node.value)


def _convert_mapping(node: yaml.Node, keys: KeyPath, document: YamlDocument) -> dict[str, Any]:
    mapping: dict[str, Any] = {}
    lines: dict[str, int] = {}
    for key_node, value_node in node.value:
        line = key_node.start_mark.line + 1
        if not isinstance(key_node, yaml.ScalarNode):
            raise InputError("a key must be plain text", document.source, line)
        key = tidy_key(key_node.value)
        if key in lines:
            problem = f'"{key_node.value}" was already given on line {lines[key]}'
            raise InputError(problem, document.source, line)
        lines[key] = line
        value = _convert(value_node, (*keys, key), line, document)
        is_numeric_name = key in _TEXT_KEYS and isinstance(value, int | float)
        mapping[key_node.value] = value_node.value if is_numeric_name else value
    inherited = mapping.pop("<<", [])
    for parent in inherited if isinstance(inherited, list) else [inherited]:
        if not isinstance(parent, dict):
            raise InputError('"<<" must be followed by a mapping', document.source, lines["<<"])
        mapping = parent | mapping
    return mapping


def _plain_value(text: str) -> Any:
    if _INTEGER.fullmatch(text):
        return int(text)
    if _FLOAT.fullmatch(text):
        return float(text)
    return _WORDS.get(text.lower(), text)

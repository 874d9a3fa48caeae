"""The tracks and routes in a GPX 1.0 or 1.1 file."""

import codecs
import math
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple, NoReturn
from xml.parsers import expat

import numpy as np

from trailbed.core.arrays import Floats
from trailbed.core.errors import InputError
from trailbed.core.formats.text import MEGABYTE, read_bytes, read_text

MAX_BYTES = 100 * MEGABYTE
MAX_POINTS = 500_000
_MAX_DEPTH = 64
_DECLARATION = re.compile(r"\A(\s*)<\?xml[^>\n]*\?>")
_CODE_PAGE = re.compile(rb"""\s*<\?xml[^>]*encoding=["']((?:iso|windows|cp|koi)[\w-]+)""", re.I)
_POINTS_OF = {"trkpt": "trk", "rtept": "rte", "rpt": "rte", "wpt": "gpx"}
"""An `rpt` is one of the points that Garmin's planners put between a route's own."""


class GpxTrack(NamedTuple):
    name: str
    places: Floats
    """(N, 3) latitude, longitude and elevation, which may be NaN. Segments follow one another."""


def read_gpx(path: Path) -> list[GpxTrack]:
    """Its tracks. If it has none, its routes, or else its waypoints as one."""
    reader, text = _Reader(path), _text(path)
    if not text.strip():
        raise InputError("is empty", path)
    reader.parse(_DECLARATION.sub(r"\1", text))
    for kind in ("trk", "rte", "gpx"):
        if found := [each for each in reader.lines if each.kind == kind and len(each.places) > 1]:
            return [GpxTrack(each.name, np.array(each.places)) for each in found]
    raise InputError("has no track or route of two points or more", path)


def _text(path: Path) -> str:
    """Editors change a file's encoding but not its declaration, so that is only a hint."""
    content = read_bytes(path, MAX_BYTES)
    if declared := _CODE_PAGE.match(content):
        try:
            return content.decode("utf-8")
        except UnicodeDecodeError:
            try:
                return codecs.decode(content, declared[1].decode(), "replace")
            except LookupError:
                pass
    return read_text(path, MAX_BYTES)


@dataclass
class _Line:
    kind: str
    name: str = ""
    places: list[list[float]] = field(default_factory=list)


class _Reader:
    def __init__(self, path: Path) -> None:
        self.lines = [_Line("gpx")]
        self._path, self._count = path, 0
        self._open: list[str] = []
        self._text: list[str] = []
        self._place = [math.nan] * 3
        self._parser = parser = expat.ParserCreate()
        parser.buffer_text = True
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.CharacterDataHandler = self._text.append
        parser.EntityDeclHandler = lambda *_: self._refuse("declares entities, which GPX has not")

    def parse(self, text: str) -> None:
        try:
            self._parser.Parse(text, True)
        except expat.ExpatError as error:
            what = f"is damaged or cut off in <{self._open[-1]}>" if self._open else "is not GPX"
            problem = f"{what}: {expat.ErrorString(error.code)}"
            raise InputError(problem, self._path, error.lineno) from None

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        name = tag.rpartition(":")[2].lower()
        if not self._open and name != "gpx":
            self._refuse(f"is not GPX: it starts with <{tag[:40]}>")
        if len(self._open) >= _MAX_DEPTH:
            self._refuse(f"nests deeper than the limit of {_MAX_DEPTH}")
        if name in ("trk", "rte") and len(self._open) == 1:
            self.lines.append(_Line(name))
        elif name in _POINTS_OF:
            self._add_point(name, {key.lower(): value for key, value in attributes.items()})
        self._open.append(name)
        self._text.clear()

    def _end(self, _: str) -> None:
        name, text = self._open.pop(), "".join(self._text).strip()
        if name == "ele" and self._open[-1] in _POINTS_OF and text:
            self._place[2] = self._number("ele", text)
        elif name == "name" and self._open[-1] in ("trk", "rte"):
            self.lines[-1].name = " ".join(text.split())
        self._text.clear()

    def _add_point(self, name: str, attributes: dict[str, str]) -> None:
        if (owner := _POINTS_OF[name]) not in self._open[:2]:
            self._refuse(f"<{name}> is outside any <{owner}>")
        self._count += 1
        if self._count > MAX_POINTS:
            self._refuse(f"has more than the limit of {MAX_POINTS:,} points")
        self._place = [math.nan] * 3
        for axis, (key, limit) in enumerate({"lat": 90.0, "lon": 180.0}.items()):
            if key not in attributes:
                self._refuse(f'<{name}> has no "{key}"')
            self._place[axis] = self._number(key, attributes[key])
            if not abs(self._place[axis]) <= limit:
                self._refuse(f'{key}: "{attributes[key][:40]}" is not within {limit:g} degrees')
        # Loggers write zeros until they have a fix.
        if self._place[:2] != [0.0, 0.0]:
            self.lines[0 if name == "wpt" else -1].places.append(self._place)

    def _number(self, key: str, text: str) -> float:
        try:
            return float(text.replace(",", ".").replace("\N{MINUS SIGN}", "-"))
        except ValueError:
            self._refuse(f'{key}: "{text[:40]}" is not a number')

    def _refuse(self, problem: str) -> NoReturn:
        raise InputError(problem, self._path, self._parser.CurrentLineNumber)

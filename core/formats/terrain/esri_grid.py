"""Reads ESRI ASCII grids: a header of keys and values, then heights by rows from the north-west.

This does not use rasterio, because GDAL's AAIGrid driver misreads damaged grids without an error:
"2A5" is 2, "*" is 0, surplus heights are ignored, and a missing or misspelt corner puts the grid at
(0, 0). It also refuses titles, and commas or semicolons as separators.
"""

import math
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from trailbed.core.arrays import Floats
from trailbed.core.errors import InputError, unknown
from trailbed.core.formats.files import MEGABYTE, read_text
from trailbed.core.formats.terrain.raster import Raster, check_size

MAX_BYTES = 500 * MEGABYTE
_ORIGIN_KEYS = ("xllcorner", "xllcenter", "yllcorner", "yllcenter")
_KEYS = ("ncols", "nrows", *_ORIGIN_KEYS, "cellsize", "dx", "dy", "nodata_value")
_SPELLINGS = {key.replace("_", ""): key for key in _KEYS} | {
    "xllcentre": "xllcenter",
    "yllcentre": "yllcenter",
    "nodata": "nodata_value",
}
_NODATA_WORDS = ("nan", "-nan", "na", "null", "*")
_HEADER_LINE = re.compile(r"[\s,;]*(?:([a-z][\w-]*)[\s=:,;]*(.*))?", re.IGNORECASE)
# Windows prints NaN and infinity so. They would pass for a 1 and a comment.
_WINDOWS_NAN = re.compile(r"1[.,]#(?:IND|INF|[QS]NAN)\d*", re.IGNORECASE)
_UNCLEAR_COMMAS = "its commas could mark decimals or thousands. Save it with decimal points."
_THOUSANDS = re.compile(r"-?[1-9]\d{0,2},\d{3}")
_NO_THOUSANDS = re.compile(r",(?!\d{3}\b)|\d{3},|\b0,")


class _HeaderEntry(NamedTuple):
    text: str
    line: int


def read_esri_grid(path: Path) -> Raster:
    text = read_text(path, MAX_BYTES)
    text = text.replace("\N{MINUS SIGN}", "-").replace("\xa0", " ").replace('"', "")
    text = _WINDOWS_NAN.sub("nan", text) if "#" in text else text
    lines = text.split("\n")
    header = _EsriHeader(lines, path)
    rows, columns = header.count("nrows"), header.count("ncols")
    check_size(rows, columns, path)
    map_from_cell = header.map_from_cell(rows)
    values = _values(lines, header, rows, columns, path)
    is_nodata = values == header.nodata()
    if not is_nodata[-1] and text[-1].isdigit():
        _check_last_height(lines, values, is_nodata[-2], path)
    return Raster(values.reshape(rows, columns), is_nodata.reshape(rows, columns), map_from_cell)


class _EsriHeader:
    def __init__(self, lines: list[str], path: Path) -> None:
        self._path, self.length = path, 0
        self._entries: dict[str, _HeaderEntry] = {}
        for line in lines:
            if not line.lstrip().startswith("#"):
                match = _HEADER_LINE.fullmatch(line)
                if match is None or (match[1] or "").lower() in _NODATA_WORDS:
                    break
                if match[1]:
                    self._add(match[1], _HeaderEntry(match[2].rstrip(",; \t"), self.length + 1))
            self.length += 1
        if not self._entries:
            problem = 'is no GeoTIFF, PNG or ESRI ASCII grid, which would start with "ncols"'
            raise InputError(problem, path)
        with_commas = [entry for entry in self._entries.values() if "," in entry.text]
        self.has_commas = bool(with_commas)
        is_unclear = self.has_commas and all(_THOUSANDS.fullmatch(e.text) for e in with_commas)
        if is_unclear and not any("," in line for line in lines[self.length :]):
            raise InputError(_UNCLEAR_COMMAS, path, with_commas[0].line)

    def count(self, key: str) -> int:
        if (number := self._number(key)) != int(number):
            raise self._error(key, "a whole number")
        return int(number)

    def nodata(self) -> float:
        entry = self._entries.get("nodata_value")
        is_number = entry and entry.text.lower() not in (*_NODATA_WORDS, "inf", "-inf")
        return self._number("nodata_value") if is_number else math.nan

    def map_from_cell(self, rows: int) -> Floats:
        keys = ("dx", "dy") if {"dx", "dy"} & self._entries.keys() else ("cellsize", "cellsize")
        width, height = map(self._number, keys)
        if min(width, height) <= 0.0:
            raise self._error(keys[width > 0.0], "a size above 0")
        west, south = self._first_centre("x", width), self._first_centre("y", height)
        return np.array([[width, 0.0, west], [0.0, -height, south + (rows - 1) * height]])

    def _add(self, word: str, entry: _HeaderEntry) -> None:
        key = _SPELLINGS.get(re.sub("[_-]", "", word.lower()))
        if key is None and self._entries:
            raise InputError(unknown("key", word[:40], _KEYS), self._path, entry.line)
        if key in self._entries:
            raise InputError(f'"{key}" is given twice', self._path, entry.line)
        if key is not None:  # Text above the first key is a title.
            self._entries[key] = entry

    def _first_centre(self, axis: str, cell: float) -> float:
        corner, centre = f"{axis}llcorner", f"{axis}llcenter"
        if centre not in self._entries:
            return self._number(corner) + cell / 2.0
        if corner in self._entries:
            problem = f'has both "{corner}" and "{centre}"'
            raise InputError(problem, self._path, self._entries[centre].line)
        return self._number(centre)

    def _number(self, key: str) -> float:
        if key not in self._entries:
            raise InputError(f'the header ends without "{key}"', self._path, self.length)
        try:
            number = float(self._entries[key].text.replace(",", "."))
        except ValueError:
            number = math.nan
        if not math.isfinite(number):
            raise self._error(key, "a number")
        return number

    def _error(self, key: str, expected: str) -> InputError:
        text, line = self._entries[key]
        return InputError(f'{key}: expected {expected}, not "{text[:40]}"', self._path, line)


def _values(lines: list[str], header: _EsriHeader, rows: int, columns: int, path: Path) -> Floats:
    """Only their count tells where a row ends, since writers may wrap lines anywhere."""
    body, wanted = lines[header.length :], rows * columns
    comma = _comma_replacement(body, header, wanted, path)
    values, count, last_line = np.empty(wanted), 0, header.length
    lengths = set()
    for number, line in enumerate(body, header.length + 1):
        words = line.partition("#")[0].replace(",", comma).replace(";", " ").split()
        if count + len(words) > wanted:
            problem = f"has more heights than the header's {columns} by {rows}"
            raise InputError(problem, path, number)
        try:
            values[count : count + len(words)] = np.array(words, float)
        except ValueError:
            values[count : count + len(words)] = [_height(word, path, number) for word in words]
        count, last_line = count + len(words), number if words else last_line
        lengths.add(len(words))
    if count < wanted:
        problem = f"ends after {count} heights, but the header's {columns} by {rows} need {wanted}"
        raise InputError(problem, path, last_line)
    if lengths - {0} == {rows} and columns % rows:
        problem = f'has {columns} lines of {rows} heights, so "ncols" and "nrows" seem swapped'
        raise InputError(problem, path, header.length + 1)
    return values


def _comma_replacement(body: list[str], header: _EsriHeader, wanted: int, path: Path) -> str:
    """Return a point if the commas are decimal marks, or a space if they are separators."""
    with_commas = [line for line in body if "," in line]
    if not with_commas:
        return " "
    as_marks = sum(len(line.replace(";", " ").split()) for line in body)
    as_separators = sum(len(line.replace(";", " ").replace(",", " ").split()) for line in body)
    if header.has_commas and as_separators != as_marks:
        return "."
    if abs(as_separators - wanted) <= abs(as_marks - wanted):
        return " "
    if not any(map(_NO_THOUSANDS.search, with_commas)):
        raise InputError(_UNCLEAR_COMMAS, path, header.length + body.index(with_commas[0]) + 1)
    return "."


def _height(word: str, path: Path, line: int) -> float:
    try:
        return math.nan if word.lower() in _NODATA_WORDS else float(word)
    except ValueError:
        raise InputError(f'"{word[:40]}" is not a height', path, line) from None


def _check_last_height(lines: list[str], values: Floats, after_nodata: bool, path: Path) -> None:
    """A file that is cut within its last number still has the right count."""
    before, last = np.abs(values[-2:])
    # No truncated height of 1 or more starts with a zero, so a last cell at sea level is whole.
    is_cut = last >= 1.0 and before > 5.0 * last + 5.0
    if after_nodata:  # The nodata value says nothing of the next cell's height.
        is_cut = is_cut and f"{values[-2]:f}".startswith(f"{values[-1]:g}")
    if is_cut:
        problem = f"seems cut off within its last height, {values[-1]:g}. If not, end the line."
        raise InputError(problem, path, len(lines))

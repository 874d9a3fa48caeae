"""The `recording.yaml` of an export: its version, and what the format itself has no place for."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from trailbed.core.formats.yaml_document import format_yaml, read_mapping
from trailbed.core.geodesy import GeodeticOrigin
from trailbed.core.recording import Episode, Recording
from trailbed.core.settings import Settings, validated

FORMAT, DESCRIPTION = 1, "recording.yaml"
_Stamp = Annotated[int, Field(gt=-(2**62), lt=2**62)]


class _Event(Settings):
    type: str
    start: _Stamp = Field(alias="from")
    end: _Stamp = Field(alias="to")


class _Description(Settings):
    format: int = Field(FORMAT, ge=1)
    origin: GeodeticOrigin | None = None
    jumps: tuple[_Stamp, ...] = ()
    events: tuple[_Event, ...] = ()
    notes: tuple[str, ...] = ()


def write_description(recording: Recording, folder: Path) -> None:
    content: dict[str, Any] = {
        "format": FORMAT,
        "origin": None if recording.origin is None else recording.origin.model_dump(),
        "jumps": [] if recording.truth is None else list(map(int, recording.truth.jumps)),
        "events": [
            {"type": episode.kind, "from": int(episode.start), "to": int(episode.end)}
            for episode in recording.episodes
        ],
        "notes": list(recording.notes),
    }
    (folder / DESCRIPTION).write_text(format_yaml(content), encoding="utf-8")


class Description:
    """It is read first, so that a newer format is refused as such."""

    def __init__(self, path: Path) -> None:
        document = read_mapping(path, "description of a recording", '"format:"')
        document.refuse_format_past(FORMAT)
        self._content = validated(_Description, document)

    def added_to(self, recording: Recording) -> Recording:
        content, truth = self._content, recording.truth
        return replace(
            recording,
            origin=content.origin or recording.origin,
            truth=None if truth is None else replace(truth, jumps=tuple(sorted(content.jumps))),
            episodes=tuple(Episode(each.type, each.start, each.end) for each in content.events),
            notes=(*content.notes, *recording.notes),
        )

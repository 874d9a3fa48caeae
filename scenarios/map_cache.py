"""Taught maps on disk, each under a digest of all that it depends on."""

import hashlib
import json
from contextlib import suppress
from pathlib import Path

from trailbed.core.errors import OutputError
from trailbed.core.formats.output_files import write_files
from trailbed.system.guard import Account

FORMAT = 1
_MAX_BYTES = 5_000_000_000


class MapCache:
    """A file is a line of JSON, and then the map. A damaged one is only taught again."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def get(self, key: str) -> Account | None:
        try:
            heading, _, saved = self._path(key).read_bytes().partition(b"\n")
            about = json.loads(heading)
            if about["format"] != FORMAT or about["sha256"] != hashlib.sha256(saved).hexdigest():
                return None
            return Account(warnings=tuple(map(str, about["warnings"])), saved_map=saved)
        except (OSError, ValueError, KeyError, TypeError):
            return None

    def put(self, key: str, lesson: Account) -> None:
        """A cache that cannot be written must not cost the run."""
        if lesson.saved_map is None or lesson.failure is not None:
            return
        checksum = hashlib.sha256(lesson.saved_map).hexdigest()
        about = json.dumps({"format": FORMAT, "sha256": checksum, "warnings": lesson.warnings})
        with suppress(OutputError, OSError):
            write_files({self._path(key): about.encode() + b"\n" + lesson.saved_map})
            self._forget_oldest()

    def _path(self, key: str) -> Path:
        return self._folder / f"{key}.map"

    def _forget_oldest(self) -> None:
        """Every edit of the code leaves maps behind that nothing will ask for again."""
        files = {path: path.stat() for path in self._folder.glob("?" * 64 + ".map")}
        total = 0
        for path in sorted(files, key=lambda path: -files[path].st_mtime_ns):
            total += files[path].st_size
            if total > _MAX_BYTES:
                path.unlink(missing_ok=True)

"""Finished runs on disk: a small JSON file for each estimator on each drive."""

import base64
import io
import json
import tempfile
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from trailbed.core.errors import OutputError
from trailbed.core.metrics.subsample import Subsample
from trailbed.core.runtime.atomic_output import write_files
from trailbed.scenarios.outcome import EstimatorOutcome

FORMAT = 2


class Finished(NamedTuple):
    mishap: str | None
    outcome: EstimatorOutcome


class Cache:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError as error:
            raise OutputError(f"{folder}: cannot write here: {error.strerror}") from None

    def get(self, fingerprint: str) -> Finished | None:
        """A file that is damaged, or of another format, only means that the run is made again."""
        try:
            stored = json.loads(self._path(fingerprint).read_bytes())
            if stored["format"] != FORMAT:
                return None
            outcome = stored["outcome"] | {
                "warnings": tuple(stored["outcome"]["warnings"]),
                "subsamples": {
                    key: Subsample(*map(_decoded, arrays))
                    for key, arrays in stored["outcome"]["subsamples"].items()
                },
            }
            return Finished(stored["mishap"], EstimatorOutcome(**outcome))
        except (OSError, ValueError, KeyError, TypeError, EOFError):
            return None

    def put(self, fingerprint: str, finished: Finished) -> None:
        stored = {"format": FORMAT, "mishap": finished.mishap, "outcome": asdict(finished.outcome)}
        write_files({self._path(fingerprint): json.dumps(stored, default=_encoded).encode()})

    def _path(self, fingerprint: str) -> Path:
        return self._folder / f"{fingerprint}.json"


def _encoded(array: NDArray[Any]) -> str:
    np.save(file := io.BytesIO(), array)
    return base64.b64encode(file.getvalue()).decode()


def _decoded(text: str) -> NDArray[Any]:
    return np.load(io.BytesIO(base64.b64decode(text)))

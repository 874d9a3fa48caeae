"""A scenario's stored metrics, in a file beside it. docs/formats.md describes it."""

import json
from pathlib import Path
from typing import Annotated, Self

from pydantic import Field, field_validator, model_validator

from trailbed.core.formats.yaml_document import read_yaml, tidy_key
from trailbed.core.runtime.atomic_output import write_files
from trailbed.core.settings import Seed, SettingError, Settings, tidy_name, validated
from trailbed.scenarios.schema import ScoringSettings

FORMAT = 2
MAX_SEEDS = 100

Values = tuple[Annotated[float, Field(allow_inf_nan=False)] | None, ...]
"""By seed. None where the run failed."""


class Baseline(Settings):
    format: int = Field(ge=1)
    simulator: str | None = None
    """Its version. Format 1 has only `seeds` and `estimators`."""
    scoring: ScoringSettings | None = None
    seeds: tuple[Seed, ...] = Field(min_length=1, max_length=MAX_SEEDS)
    estimators: dict[str, dict[str, Values]]
    """By label, then by metric."""
    outages: dict[str, tuple[Seed, ...]] = Field(default_factory=dict)
    """By label, the seeds on which it had too many for its errors to count."""
    checksums: dict[str, dict[str, Values]] = Field(default_factory=dict)
    """By label, then by the stream that it was fed."""

    @field_validator("estimators")
    @classmethod
    def _tidy(cls, given: dict[str, dict[str, Values]]) -> dict[str, dict[str, Values]]:
        return {
            tidy_name(label): {tidy_key(metric): values for metric, values in metrics.items()}
            for label, metrics in given.items()
        }

    @model_validator(mode="after")
    def _has_a_value_for_each_seed(self) -> Self:
        for key, table in ("estimators", self.estimators), ("checksums", self.checksums):
            for label, rows in table.items():
                for name, values in rows.items():
                    if len(values) != len(self.seeds):
                        problem = f"holds {len(values)} values for {len(self.seeds)} seeds"
                        raise SettingError(problem, key, label, name)
        return self


def path_beside(scenario: Path) -> Path:
    return scenario.with_suffix(".baseline.json")


def read_baseline(path: Path) -> Baseline:
    document = read_yaml(path)
    document.refuse_format_past(FORMAT)
    return validated(Baseline, document)


def write_baseline(baseline: Baseline, path: Path) -> None:
    """A line for each metric, so that an update makes a readable diff."""
    write_files({path: f"{_formatted(baseline.model_dump(), '')}\n".encode()})


def _formatted(value: object, indent: str) -> str:
    if not isinstance(value, dict) or not value:
        return json.dumps(value)
    inner = indent + "  "
    lines = [f"{inner}{json.dumps(key)}: {_formatted(part, inner)}" for key, part in value.items()]
    return "{\n" + ",\n".join(lines) + f"\n{indent}}}"

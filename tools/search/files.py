"""What a search writes. docs/formats.md describes its files."""

import json
import os
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

from trailbed.core.formats.yaml_document import format_yaml, tidy_key
from trailbed.core.runtime.atomic_output import check_writable, replacing
from trailbed.scenarios import schema
from trailbed.scenarios.paths import with_paths_moved
from trailbed.tools.folders import REPORT, write_text
from trailbed.tools.option_lists import format_seeds, format_setting
from trailbed.tools.report.rendering import render_sections
from trailbed.tools.search.boundary import Boundary
from trailbed.tools.search.finding import Finding, Findings
from trailbed.tools.search.jury import Verdict
from trailbed.tools.search.space import Space
from trailbed.tools.search.summary import scenario_file
from trailbed.tools.tables import Section

FORMAT = 1
SUMMARY = "search.json"


def check_folder(space: Space, folder: Path) -> None:
    check_writable(folder, [SUMMARY, REPORT, *map(scenario_file, space.labels)])


def save(
    space: Space,
    boundaries: Sequence[Boundary],
    findings: Findings,
    section: Section,
    seeds: Sequence[int],
    folder: Path,
) -> None:
    summary = {
        "format": FORMAT,
        "trailbed": version("trailbed"),
        "name": space.scenario.name,
        "seeds": seeds,
        "estimators": {b.label: _as_json(space, b, findings[b.label]) for b in boundaries},
    }
    ranges = [f"{axis.key} from {axis.value_at(0)} to {axis.value_at(1)}" for axis in space.axes]
    facts = [*ranges, f"seeds {format_seeds(seeds)}", f"Trailbed {version('trailbed')}"]
    with replacing(folder) as staged:
        write_text(staged / SUMMARY, json.dumps(summary, indent=2) + "\n")
        write_text(staged / REPORT, render_sections("Search", facts, [section]))
        for label, finding in findings.items():
            if finding is not None:
                write_text(staged / scenario_file(label), _reproduction(space, finding, folder))


def _as_json(space: Space, boundary: Boundary, finding: Finding | None) -> dict[str, Any]:
    failure = finding and {
        "setting": space.setting_at(finding.point),
        "check": finding.check.name,
        "file": scenario_file(boundary.label),
        "failing_seeds": finding.failing_seeds,
        "seeds": finding.seeds,
    }
    edges = [space.setting_at(ray.point_at(step)) for ray, step in boundary.edges(Verdict.FAILS)]
    probes = [
        {"setting": space.setting_at(point), "verdict": evidence.verdict}
        for point, evidence in sorted(boundary.probes.items())
    ]
    return {"failure": failure, "boundary": edges, "probes": probes}


def _reproduction(space: Space, finding: Finding, folder: Path) -> str:
    def relative(path: str) -> str:
        try:
            return Path(os.path.relpath(Path(path).resolve(), folder.resolve())).as_posix()
        except ValueError:  # It is on another drive.
            return path

    setting = format_setting(space.setting_at(finding.point))
    heading = {
        "format": schema.FORMAT,
        "name": f"{finding.check.estimator}-fails",
        "description": (
            f"From {space.scenario.name}, with {setting}. It fails {finding.check.name} on "
            f"{len(finding.failing_seeds)} of the seeds {format_seeds(finding.seeds)}."
        ),
        "seed": finding.seed,
    }
    content = with_paths_moved(finding.content, relative)
    return format_yaml(heading | {k: v for k, v in content.items() if tidy_key(k) not in heading})

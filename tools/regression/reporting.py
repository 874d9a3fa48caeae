"""What a test says, and keeps, of a scenario's run."""

from pathlib import Path

import pytest

from trailbed.scenarios import Check, Result
from trailbed.tools.folders import REPORT, distinct_folders
from trailbed.tools.printable import printable
from trailbed.tools.results import save

_KEPT = pytest.StashKey[list[str]]()


def explain(check: Check, result: Result) -> str:
    lines = [f"{check.name}: {check.complaint}"]
    if check.estimator is not None and check.metric is None:
        lines.append(result.estimators[check.estimator].log)
    return printable("\n".join(lines).strip())


def keep(result: Result, node: pytest.Item | pytest.Collector) -> str:
    """Save the results if they are asked for. Returns where the report is, or how to get one."""
    parent: Path | None = node.config.getoption("trailbed_out")
    if parent is None:
        return "For a report, add --trailbed-out=DIR."
    names = node.config.stash.setdefault(_KEPT, [])
    names.append(node.path.stem if isinstance(node, pytest.Collector) else node.name)
    folder = distinct_folders(names, node.config.invocation_params.dir / parent)[-1]
    save(result, folder)
    return f"Report: {folder / REPORT}"

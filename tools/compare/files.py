"""The folder of a comparison. docs/formats.md describes its files."""

from collections.abc import Iterator, Sequence
from importlib.metadata import version
from pathlib import Path

from trailbed.core.runtime.atomic_output import check_writable, replacing
from trailbed.scenarios.outcome import Outcome
from trailbed.tools.compare.choice import known_metrics
from trailbed.tools.compare.design import Case, Design
from trailbed.tools.compare.samples import Sample, breakdown_of
from trailbed.tools.folders import JUNIT, REPORT, distinct_folders, write_text
from trailbed.tools.junit import format_junit
from trailbed.tools.option_lists import as_written, format_seeds
from trailbed.tools.report.rendering import render_sections
from trailbed.tools.tables import Section, format_csv, format_latex, format_markdown

FORMAT = 1
RESULTS, TWINS, MARKDOWN, LATEX = "results.csv", "twins.csv", "summary.md", "summary.tex"
LOGS = "logs"


def check_folder(folder: Path) -> None:
    check_writable(folder, (RESULTS, TWINS, MARKDOWN, LATEX, REPORT, JUNIT))


def save(
    samples: Sequence[Sample], sections: Sequence[Section], design: Design, folder: Path
) -> None:
    place = ["format", "scenario", *design.sweeps, "seed", "estimator"]
    findings = ["breakdown", "mishap", *known_metrics([sample.case for sample in samples])]
    rows = [row for each in samples for row in _rows(each.case, each.outcomes)]
    twins = [
        row | {"without": fault}
        for each in samples
        for fault, outcomes in each.twins.items()
        for row in _rows(each.case, outcomes)
    ]
    suites = {
        each.case.title + f", seed {outcome.scenario.seed}" * each.case.has_seeds: outcome
        for each in samples
        for outcome in each.outcomes
    }
    facts = [f"Trailbed {version('trailbed')}"]
    if any(each.case.has_seeds for each in samples):
        facts.insert(0, f"seeds {format_seeds(design.seeds)}")
    with replacing(folder) as staged:
        write_text(
            staged / RESULTS, format_csv(rows, [*place, "passed", "failed_checks", *findings])
        )
        if twins:
            write_text(staged / TWINS, format_csv(twins, [*place, "without", *findings]))
        write_text(staged / MARKDOWN, format_markdown(sections))
        write_text(staged / LATEX, format_latex(sections))
        write_text(staged / REPORT, render_sections("Comparison", facts, sections))
        (staged / JUNIT).write_bytes(format_junit(suites))
        _save_logs(samples, design, staged / LOGS)


def _rows(case: Case, outcomes: Sequence[Outcome]) -> Iterator[dict[str, object]]:
    setting = {
        key: value if type(value) in (int, float) else as_written(value)
        for key, value in case.setting.items()
    }
    # A twin may stand for several seeds, so the seed is that of the run that it is paired with.
    for run, outcome in zip(case.runs, outcomes, strict=True):
        for label, found in outcome.estimators.items():
            checks = [check for check in outcome.checks if check.estimator in (label, None)]
            yield {
                "format": FORMAT,
                "scenario": case.name,
                **setting,
                "seed": run.seed if case.has_seeds else None,
                "estimator": label,
                "passed": not any(check.fails_the_run for check in checks),
                "failed_checks": " ".join(check.name for check in checks if not check.passed),
                "breakdown": breakdown_of(outcome, label),
                "mishap": outcome.mishap,
                **found.metrics,
            }


def _save_logs(samples: Sequence[Sample], design: Design, parent: Path) -> None:
    folders = distinct_folders((sample.case.title for sample in samples), parent)
    for sample, folder in zip(samples, folders, strict=True):
        for outcome in sample.outcomes:
            seed = outcome.scenario.seed
            for label, found in outcome.estimators.items():
                if found.failure is not None:
                    folder.mkdir(parents=True, exist_ok=True)
                    command = design.command_for(sample.case, seed)
                    text = f"$ {command}\n{found.log}\nFailed: {found.failure}\n"
                    write_text(folder / f"{label}-seed-{seed}.log", text)

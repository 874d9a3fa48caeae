"""A comparison in words, tables and plots: a section for each scenario."""

import math
from collections.abc import Iterator, Sequence
from itertools import groupby

from trailbed.system.estimator import Frame
from trailbed.tools.compare.choice import choose
from trailbed.tools.compare.design import Design
from trailbed.tools.compare.plots import plots_of
from trailbed.tools.compare.samples import Sample, breakdown_of
from trailbed.tools.compare.statistics import fewest_seeds
from trailbed.tools.compare.tables import tables_of
from trailbed.tools.tables import Section


def summarize(
    samples: Sequence[Sample], design: Design, metrics: Sequence[str], reference: str | None
) -> list[Section]:
    labels = list(dict.fromkeys(label for sample in samples for label in sample.case.labels))
    sections = []
    for name, group in groupby(samples, lambda sample: sample.case.name):
        own = list(group)
        choice = choose(metrics, reference, own)
        remarks = [remark for sample in own for remark in _remarks(sample)]
        remarks += _metrics_left_out(own, metrics)
        remarks += [remark for sample in own for remark in _too_few_seeds(sample, reference)]
        remarks = [*dict.fromkeys(remarks), *_first_failure(own, design)]
        plots = plots_of(own, choice.ranked, labels)
        sections.append(Section(name, remarks, tables_of(own, choice), plots))
    return sections


def _remarks(sample: Sample) -> Iterator[str]:
    first = sample.case.runs[0]
    if not first.depends_on_seed:
        where = f"{sample.case.title} is" if first.events and sample.case.setting else "This is"
        kind = "a recording without a random event" if first.events else "a recording"
        yield f"{where} {kind}, so there is one run, and no seeds."
    elif first.recording is not None:
        yield (
            "This is a recording, so seeds change only the noise of its events. "
            "What is found holds for this one drive."
        )
    posing = [entry for entry in first.estimators if not entry.is_mapper]
    if 0 < len(odometries := [e.label for e in posing if e.frame == Frame.ODOMETRY]) < len(posing):
        yield (
            f"Scored from the true start pose, as odometry: {', '.join(odometries)}. "
            "The others have to find their place in the world."
        )
    yield from sample.case.remarks
    if mishaps := [outcome for outcome in sample.outcomes if outcome.mishap]:
        seed, mishap = mishaps[0].scenario.seed, mishaps[0].mishap
        yield (
            f"{sample.case.title}: {len(mishaps)} of {len(sample.outcomes)} drives ended early, "
            f"and are scored as far as they went. With seed {seed}: {mishap}"
        )


def _too_few_seeds(sample: Sample, reference: str | None) -> Iterator[str]:
    count = sum(not entry.is_mapper for entry in sample.case.runs[0].estimators)
    pairs, seeds = math.comb(count, 2) if reference is None else count - 1, len(sample.outcomes)
    if not sample.case.has_seeds or (pairs < 1 and not sample.twins):
        return
    needed = fewest_seeds(max(pairs, 1))
    if seeds < (least := fewest_seeds()):
        yield f"These are too few seeds for any verdict: there are {seeds}, and it takes {least}."
    if needed > max(seeds, least):
        advice = ", or fewer with --against." if reference is None else "."
        yield f"To call a difference real among {pairs} pairs takes {needed} seeds{advice}"


def _metrics_left_out(samples: Sequence[Sample], wanted: Sequence[str]) -> Iterator[str]:
    runs = [run for s in samples for outcome in s.outcomes for run in outcome.estimators.values()]
    for metric in wanted:
        if all(run.metrics.get(metric) is None for run in runs):
            reasons = [run.reasons[metric] for run in runs if metric in run.reasons]
            yield from (f"No run has a {metric}: {reason}." for reason in reasons[:1])


def _first_failure(samples: Sequence[Sample], design: Design) -> list[str]:
    for sample in samples:
        for outcome in sample.outcomes:
            if not outcome.passed or any(
                breakdown_of(outcome, each) for each in outcome.estimators
            ):
                command = design.command_for(sample.case, outcome.scenario.seed)
                return [f"To look at a failure: {command}"]
    return []

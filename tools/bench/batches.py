"""Several of a benchmark's drives at once, each of which must run to its end."""

from collections.abc import Sequence
from pathlib import Path

from trailbed.core.scratch import scratch_folder
from trailbed.scenarios import Scenario
from trailbed.scenarios.outcome import Outcome
from trailbed.scenarios.teaching import Teaching
from trailbed.tools.batch.batch import Batch
from trailbed.tools.bench.completion import completed


def outcomes_of(scenarios: Sequence[Scenario], cache: Path | None = None) -> list[Outcome]:
    with Batch(cache) as batch:
        return list(map(completed, batch.run(scenarios)))


def outcomes_of_repeats(scenarios: Sequence[Scenario]) -> list[Outcome]:
    """Their one teach drive is made once, and not by each of the runs that start together."""
    with scratch_folder() as scratch:
        Teaching(scenarios[0]).lessons(scratch, lambda _: None)
        return outcomes_of(scenarios, scratch)

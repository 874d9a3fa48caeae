"""The one way through a run: simulate or open the drive, teach, estimate, score and check."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

from trailbed.core.undistortion import undistorted
from trailbed.scenarios.engine.config.loading import load
from trailbed.scenarios.engine.config.scenario import Scenario
from trailbed.scenarios.engine.runner.checksums import Checksums, checksums_by_label
from trailbed.scenarios.engine.runner.launcher import launched
from trailbed.scenarios.engine.runner.playback import play
from trailbed.scenarios.engine.runner.results import Outcome, Result
from trailbed.scenarios.engine.runner.snapshots import Snapshots, matched_frames
from trailbed.scenarios.engine.runner.teach_pass import TeachPass
from trailbed.scenarios.engine.scoring.scorer import Scorer

Progress = Callable[[str, float], None]
"""Is called with a stage's name, and the fraction of it that is done."""


def run(
    scenario: Scenario | str | Path,
    *,
    progress: Progress | None = None,
    cache: Path | str | None = None,
) -> Result:
    """Run a scenario, or whatever `load` accepts.

    Nothing is written to disk, but for taught maps if there is a folder `cache` to keep them in.
    """
    if not isinstance(scenario, Scenario):
        scenario = load(scenario)
    return _run(scenario, progress or _ignore, None if cache is None else Path(cache), True)


def run_for_numbers(scenario: Scenario, cache: Path | None = None) -> Outcome:
    """Run without the frames that a report shows, and with the checksums that a baseline keeps."""
    return _run(scenario, _ignore, cache, for_report=False)


def _run(scenario: Scenario, progress: Progress, cache: Path | None, for_report: bool) -> Result:
    drive = scenario.source.open(partial(progress, "Driving"))
    checksums = Checksums(drive.recording)
    raw = drive.recording if for_report else checksums.recording
    recording = undistorted(raw)

    teach = TeachPass(scenario)
    maps = teach.build_maps(cache, partial(progress, "Teaching"))

    scorer, snapshots = Scorer(scenario, drive, recording), Snapshots(recording)
    observers = [scorer.observe, snapshots.observe] if for_report else [scorer.observe]
    with launched(
        scenario.estimators, maps, recording, raw, partial(progress, "Exporting")
    ) as runs:
        play(recording, runs, observers, partial(progress, "Estimating"), scorer.time_limits)

    results = scorer.score(runs)
    if for_report:
        for label, result in results.items():
            if result.recognition is not None:
                taught = teach.recording if label in maps else None
                frames = matched_frames(result.recognition, recording, taught)
                results[label] = replace(result, matched_frames=frames)
    else:
        sums = checksums_by_label(scenario.estimators, checksums.by_stream(), teach.checksums())
        results = {label: replace(each, checksums=sums[label]) for label, each in results.items()}
    # Making the result checks its metrics against the limits.
    return Result(scenario, drive.mishap, results, recording, drive.world, tuple(snapshots.taken))


def _ignore(stage: str, fraction: float) -> None:
    pass

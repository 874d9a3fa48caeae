"""Running a scenario: drive, estimate, score, judge."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path

from trailbed.core.errors import InputError
from trailbed.core.formats.recordings import open_recording
from trailbed.core.pose import Pose
from trailbed.core.recording import Recording
from trailbed.core.settings import SettingError
from trailbed.core.undistortion import undistorted
from trailbed.scenarios import scoring
from trailbed.scenarios.album import Album, MatchedFrames, matched_frames
from trailbed.scenarios.checksums import Checksums
from trailbed.scenarios.coverage_rule import CoverageRule, max_latency
from trailbed.scenarios.loading import load
from trailbed.scenarios.map_scoring import ScoredMap, map_scores, score_map
from trailbed.scenarios.metrics import MAP_METRICS, metrics_of, plain_name
from trailbed.scenarios.outcome import Outcome
from trailbed.scenarios.playback import play
from trailbed.scenarios.result import EstimatorResult, Result
from trailbed.scenarios.schema import Scenario
from trailbed.scenarios.scoring import PoseScorer, PoseScores
from trailbed.scenarios.starting import started
from trailbed.scenarios.survey import Survey
from trailbed.scenarios.teaching import Teaching
from trailbed.scenarios.trial import TimeLimits, Trial
from trailbed.sim.injection.injecting import Injection, inject
from trailbed.sim.simulate import simulate
from trailbed.system.guard import Account
from trailbed.system.mapper import MapperSettings

Progress = Callable[[str, float], None]
"""Told the stage's name, and the share of it that is done."""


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
    return _run(
        scenario, progress or _ignore, None if cache is None else Path(cache), takes_snapshots=True
    )


def run_for_numbers(scenario: Scenario, cache: Path | None = None) -> Outcome:
    """`run`, without the work that only a report needs."""
    return _run(scenario, _ignore, cache, takes_snapshots=False)


def _ignore(stage: str, share: float) -> None:
    pass


def _run(scenario: Scenario, report: Progress, cache: Path | None, takes_snapshots: bool) -> Result:
    mishap = None
    if scenario.recording is None:
        simulation = simulate(scenario, partial(report, "Driving"))
        recording, world, mishap = simulation.recording, simulation.world, simulation.mishap
        reference = recording
    else:
        (recording, reference), world = _real_drive(scenario, scenario.recording), None
    checksums = Checksums(recording)
    as_recorded = recording if takes_snapshots else checksums.recording
    recording = undistorted(as_recorded)
    limits = TimeLimits(reference.span, max_latency(scenario, reference))

    teaching = None if scenario.teach is None else Teaching(scenario)
    lessons = teaching.lessons(cache, partial(report, "Teaching")) if teaching else {}
    album = Album(recording)
    surveys = {
        entry.label: Survey(recording, world, entry.settings)
        for entry in scenario.estimators
        if isinstance(entry.settings, MapperSettings) and world is not None
    }
    observers = [survey.see for survey in surveys.values()] + [album.see] * takes_snapshots
    exporting = partial(report, "Exporting")
    with started(scenario.estimators, lessons, recording, as_recorded, exporting) as (
        trials,
        played,
    ):
        play(played, list(trials.values()), observers, partial(report, "Estimating"), limits)
    for each in surveys.values():
        each.fill_gaps()

    rule = CoverageRule(scenario, replace(reference, episodes=recording.episodes))
    results: dict[str, EstimatorResult] = {}
    of_streams, of_teaching = checksums.by_stream(), teaching.checksums() if teaching else {}
    for label, trial in trials.items():
        _fail_with_sources(trial, trials)
        if (lesson := lessons.get(label)) is not None:
            _credit_lesson(trial.account, lesson)
        elif trial.account.saved_map is None and trial.entry.given_map is not None:
            # It may lie among the earlier results that these are about to replace.
            trial.account.saved_map = trial.entry.given_map.read_bytes()
        survey = surveys.get(label)
        online, final = _placements(trial, trials, reference)
        maps = _scored_maps(trial, online, final, survey)
        scores = _score(trial, maps, survey, rule, scenario)
        if maps:
            _inherit_coverage_fault(scores, trial, results)
        frames: tuple[MatchedFrames, ...] = ()
        if takes_snapshots and (recognition := trial.account.recognition) is not None:
            teach = teaching.recording if teaching and lesson else None
            frames = matched_frames(recognition, recording, teach)
        summary = _summary(trial, scores, final if len(maps) > 1 else online, maps, frames)
        own = _checksums_of(trial, of_streams, results) | (of_teaching if lesson else {})
        results[label] = replace(summary, checksums=own)
    return Result(scenario, mishap, results, recording, world, tuple(album.snapshots))


def _real_drive(scenario: Scenario, path: Path) -> Injection:
    try:
        return inject(open_recording(path, scenario.recorded_rig), scenario.events, scenario.seed)
    except SettingError as error:
        raise InputError(f"no longer fits the scenario's events: {error}", path) from None


def _fail_with_sources(trial: Trial, trials: Mapping[str, Trial]) -> None:
    for source in trial.entry.inputs:
        if source in trials and trials[source].account.failure and not trial.account.failure:
            trial.account.failure = f"{source}, which gives it poses, did not run to the end"


def _inherit_coverage_fault(
    scores: PoseScores, trial: Trial, earlier: Mapping[str, EstimatorResult]
) -> None:
    """A map gains from its source's outages as an error does."""
    for source in earlier.keys() & trial.inputs:
        if (fault := earlier[source].coverage_faults.get("ate_rmse")) is not None:
            names = [name for name in scores.values if plain_name(name) in MAP_METRICS]
            scores.coverage_faults |= dict.fromkeys(names, f"on the poses of {source}: {fault}")


def _checksums_of(
    trial: Trial, of_streams: Mapping[str, float], earlier: Mapping[str, EstimatorResult]
) -> dict[str, float]:
    """Those of its own inputs and of its sources'. A program may have read any stream."""
    entry = trial.entry
    names = entry.inputs if entry.kind else entry.sensors_named or of_streams
    found = {name: of_streams[name] for name in names if name in of_streams}
    for source in earlier.keys() & entry.inputs:
        found |= earlier[source].checksums
    return dict(sorted(found.items()))


def _credit_lesson(account: Account, lesson: Account) -> None:
    account.saved_map = account.saved_map or lesson.saved_map
    account.warnings = tuple(dict.fromkeys((*lesson.warnings, *account.warnings)))


def _placements(
    trial: Trial, trials: Mapping[str, Trial], recording: Recording
) -> tuple[Pose, Pose]:
    """Of the online and of the final poses: its own, or those on which it mapped."""
    settings = trial.entry.settings
    source = trials.get(settings.poses) if isinstance(settings, MapperSettings) else trial
    if source is None:
        return Pose.identity(), Pose.identity()
    online = scoring.world_from_frame(source.entry.frame, source.online, recording)
    if source is trial:
        return online, online
    return online, scoring.world_from_frame(source.entry.frame, source.final, recording)


def _scored_maps(
    trial: Trial, online: Pose, final: Pose, survey: Survey | None
) -> tuple[ScoredMap, ...]:
    maps = trial.account.maps
    if maps is None or trial.account.failure is not None:
        return ()
    if maps.online is None:
        return (score_map(maps.final, online, survey),)
    return score_map(maps.online, online, survey), score_map(maps.final, final, survey)


def _score(
    trial: Trial,
    maps: tuple[ScoredMap, ...],
    survey: Survey | None,
    rule: CoverageRule,
    scenario: Scenario,
) -> PoseScores:
    if trial.account.failure is not None:
        return scoring.score_failure(trial)
    if maps:
        scores = PoseScores()
        scores.take(map_scores(maps[-1], maps[0], survey), metrics_of(trial.entry))
    else:
        scores = PoseScorer(trial, rule, scenario.scoring).scores()
    scoring.score_cost(scores, trial, rule.recording)
    return scores


def _summary(
    trial: Trial,
    scores: PoseScores,
    world_from_frame: Pose,
    maps: tuple[ScoredMap, ...],
    frames: tuple[MatchedFrames, ...],
) -> EstimatorResult:
    gives_poses, account = not trial.entry.is_mapper, trial.account
    return EstimatorResult(
        metrics=scores.values,
        reasons=scores.reasons,
        online=trial.online if gives_poses else None,
        final=trial.final if gives_poses else None,
        world_from_frame=world_from_frame,
        diagnostics=dict(trial.diagnostics),
        innovations=account.innovations,
        warnings=account.warnings,
        scored_maps=maps,
        sparse_map=account.sparse_map,
        recognition=account.recognition,
        matched_frames=frames,
        saved_map=account.saved_map,
        failure=account.failure,
        log=account.log,
        coverage_faults=scores.coverage_faults,
        subsamples=scores.subsamples,
    )

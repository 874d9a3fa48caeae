"""Getting each of a scenario's estimators ready, in this process or another."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from functools import partial

from trailbed.core.calibration import Calibration
from trailbed.core.recording import Recording
from trailbed.core.scratch import remove_abandoned, scratch_folder
from trailbed.core.settings import Settings
from trailbed.core.threads import library_threads
from trailbed.scenarios.entries import Entry
from trailbed.scenarios.outside.hosted import Hosted
from trailbed.scenarios.outside.programs import Replay
from trailbed.scenarios.outside.settings import ClassSettings, PoseFileSettings
from trailbed.scenarios.trial import Contestant, Trial
from trailbed.system.answers import EstimatorError
from trailbed.system.estimator import Estimator
from trailbed.system.guard import Account, Guard
from trailbed.system.localizer import with_map
from trailbed.system.plugins.locating import import_root
from trailbed.system.plugins.order import Order
from trailbed.system.plugins.search_path import importing_from


@contextmanager
def started(
    entries: Sequence[Entry],
    lessons: Mapping[str, Account],
    recording: Recording,
    as_recorded: Recording,
    progress: Callable[[float], None],
) -> Iterator[tuple[dict[str, Trial], Recording]]:
    """The trials by label, and what to play to them: `recording` and the poses from files.

    Programs run now, on the drive `as_recorded`, with its images still distorted.
    """
    remove_abandoned()
    trials, streams = {}, dict(recording.streams)
    with ExitStack() as stack, library_threads():
        for entry in entries:
            if isinstance(entry.outside, PoseFileSettings):
                replay = Replay(entry.label, entry.outside, as_recorded, progress)
                name = f"file of {entry.label}"
                trial, streams[name] = Trial(entry, replay, [name]), replay.stream(name)
            else:
                is_awaited = any(entry.label in other.inputs for other in entries)
                lesson = lessons.get(entry.label)
                contestant = _contestant(entry, recording.calibration, lesson, is_awaited, stack)
                trial = Trial(entry, contestant, entry.inputs)
            trials[entry.label] = stack.enter_context(closing(trial))
        yield trials, replace(recording, streams=streams)


def teacher_of(
    entry: Entry, settings: Settings, calibration: Calibration, stack: ExitStack
) -> Trial:
    """It runs where its localizer does."""
    teacher = entry.teacher
    assert teacher is not None
    contestant: Contestant
    if order := _order(entry, calibration, stack):
        contestant = Hosted(order._replace(teaching=settings.model_dump(mode="json")), False)
    else:
        contestant = Guard(partial(teacher, calibration, settings), entry.label)
    return Trial(entry, contestant, teacher.inputs(settings))


def _contestant(
    entry: Entry,
    calibration: Calibration,
    lesson: Account | None,
    is_awaited: bool,
    stack: ExitStack,
) -> Contestant:
    """A localizer gets its map: the one that it was given, or that of its lesson."""
    assert entry.kind is not None
    path = entry.given_map
    if lesson is not None:
        if lesson.saved_map is None:
            return _untaught(entry.label, lesson)
        path = stack.enter_context(scratch_folder()) / (entry.map_file or "map")
        path.write_bytes(lesson.saved_map)
    if order := _order(entry, calibration, stack):
        return Hosted(order._replace(map=path), is_awaited)
    return Guard(partial(with_map, entry.kind, calibration, entry.settings, path), entry.label)


def _untaught(label: str, lesson: Account) -> Contestant:
    def refuse() -> Estimator:
        raise EstimatorError(f"it could not be taught: {lesson.failure}")

    guard = Guard(refuse, label)
    guard.account.log = lesson.log
    return guard


def _order(entry: Entry, calibration: Calibration, stack: ExitStack) -> Order | None:
    """For another process, if it runs in one. Otherwise its modules can now be imported here."""
    outside = entry.outside
    if not isinstance(outside, ClassSettings):
        return None
    if not outside.isolate:
        stack.enter_context(importing_from(import_root(entry.name, outside.folder)))
        return None
    settings = entry.settings.model_dump(mode="json")
    return Order(entry.name, outside.folder, entry.label, settings, calibration, outside.timeout)

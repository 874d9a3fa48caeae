"""Playing the teach drive to the localizers' teachers, for their maps."""

from collections.abc import Callable
from contextlib import ExitStack, closing
from functools import cached_property
from pathlib import Path

from trailbed.core.errors import InputError
from trailbed.core.recording import Recording
from trailbed.core.settings import Settings
from trailbed.core.threads import library_threads
from trailbed.core.undistortion import undistorted
from trailbed.scenarios.checksums import Checksums
from trailbed.scenarios.digests import code_version, contents, digest, sizes_and_times
from trailbed.scenarios.entries import Entry
from trailbed.scenarios.map_cache import MapCache
from trailbed.scenarios.playback import play
from trailbed.scenarios.schema import Scenario
from trailbed.scenarios.starting import teacher_of
from trailbed.sim.simulate import simulate
from trailbed.system.guard import Account


class Teaching:
    """A scenario's teach drive, which is made only if a map or a frame of it is needed."""

    def __init__(self, scenario: Scenario) -> None:
        assert scenario.teach is not None
        self._scenario, self._teach = scenario, scenario.teach
        self._checksums: Checksums | None = None

    @cached_property
    def recording(self) -> Recording:
        if self._teach.recording is not None:
            recording = self._teach.opened()
        else:
            simulation = simulate(self._teach.plan(self._scenario))
            if simulation.mishap is not None:
                raise InputError(f"the teach drive did not finish: {simulation.mishap}")
            recording = simulation.recording
        self._checksums = Checksums(recording)
        return undistorted(self._checksums.recording)

    def checksums(self) -> dict[str, float]:
        """Those of the streams that were read, which are none if all maps came from the cache."""
        found = {} if self._checksums is None else self._checksums.by_stream()
        return {f"teach.{stream}": value for stream, value in found.items()}

    def lessons(self, cache: Path | None, progress: Callable[[float], None]) -> dict[str, Account]:
        """By the label of each localizer that needs a teacher: how that fared, and its map."""
        sensors = self._teach.sensors(self._scenario)
        keys, courses = {}, {}
        for entry in self._scenario.estimators:
            if entry.teacher is not None:
                settings = entry.teacher_settings(sensors)
                keys[entry.label] = key = self._key(entry, settings)
                courses[key] = entry, settings

        maps = None if cache is None else MapCache(cache)
        known = {key: found for key in courses if maps and (found := maps.get(key))}
        missing = {key: course for key, course in courses.items() if key not in known}
        for key, lesson in self._taught(missing, progress).items():
            known[key] = lesson
            if maps is not None:
                maps.put(key, lesson)
        return {label: known[key] for label, key in keys.items()}

    def _key(self, entry: Entry, settings: Settings) -> str:
        teacher = entry.teacher
        assert teacher is not None
        files = contents(entry.sources().files, entry.outside.folder if entry.outside else Path())
        written = entry.with_relative_paths(settings.model_dump(mode="json"))
        name = teacher.__qualname__, entry.name
        return digest([self._shared_key, name, files, written])

    @cached_property
    def _shared_key(self) -> str:
        teach = self._teach
        if teach.recording is None:
            plan = teach.plan(self._scenario)
            drive: object = plan.model_dump(mode="json"), contents(plan.site_files, Path("/"))
        else:
            drive = teach.content(), sizes_and_times([teach.recording])
        return digest([code_version(), drive])

    def _taught(
        self, courses: dict[str, tuple[Entry, Settings]], progress: Callable[[float], None]
    ) -> dict[str, Account]:
        if not courses:
            return {}
        trials = {}
        with ExitStack() as stack, library_threads():
            for key, (entry, settings) in courses.items():
                trial = teacher_of(entry, settings, self.recording.calibration, stack)
                trials[key] = stack.enter_context(closing(trial))
            play(self.recording, list(trials.values()), (), progress)
        return {key: trial.account for key, trial in trials.items()}

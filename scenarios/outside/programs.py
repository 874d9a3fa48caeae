"""Poses that come as a file: from a program that is handed the drive, or made beforehand."""

import re
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from trailbed.core.calibration import PoseCalibration
from trailbed.core.child import Child
from trailbed.core.errors import InputError, OutputError
from trailbed.core.formats.asl.writing import write_asl
from trailbed.core.formats.kitti.writing import write_sequence
from trailbed.core.formats.trajectories import read_trajectory
from trailbed.core.measurements import Estimate, Measurement
from trailbed.core.pose import LEVEL_FROM_OPTICAL, Pose
from trailbed.core.recording import Recording, Stream, rate_of
from trailbed.core.scratch import scratch_folder
from trailbed.core.trajectory import Trajectory
from trailbed.scenarios.outside.settings import (
    BODY,
    OUTPUT,
    PYTHON,
    RECORDING,
    CommandSettings,
    PoseFileSettings,
    TrajectorySettings,
)
from trailbed.system.answers import Answer
from trailbed.system.guard import Account

_WRITERS = {"asl": write_asl, "kitti": write_sequence}


class Replay:
    """Stands in for a `Guard`. Its poses are played as a stream, so that others can use them."""

    def __init__(
        self,
        label: str,
        settings: PoseFileSettings,
        recording: Recording,
        progress: Callable[[float], None],
    ) -> None:
        self.account, self._label = Account(), label
        self._poses = Trajectory.from_poses([], [])
        try:
            if isinstance(settings, CommandSettings):
                self._poses = self._run(settings, recording, progress)
            elif isinstance(settings, TrajectorySettings):
                self._poses = _read(settings.path(settings.trajectory), settings, recording)
        except InputError as error:
            self.account.failure = str(error)

    def stream(self, name: str) -> Stream[Measurement]:
        poses = self._poses
        at_body = PoseCalibration(body_from_sensor=Pose.identity(), rate=rate_of(poses.stamps))
        return Stream(
            at_body,
            poses.stamps,
            lambda index: Estimate(int(poses.stamps[index]), poses.pose(index), stream=name),
        )

    def feed(self, measurement: Measurement, now: int) -> Sequence[Answer]:
        assert isinstance(measurement, Estimate)
        return (Answer(now, replace(measurement, stream=self._label)),)

    def finish(self) -> Sequence[Answer]:
        return ()

    def close(self) -> None:
        pass

    def _run(
        self, settings: CommandSettings, recording: Recording, progress: Callable[[float], None]
    ) -> Trajectory:
        with scratch_folder() as scratch:
            drive, output = Path(scratch, "recording"), Path(scratch, "poses.tum")
            try:
                drive.mkdir()
                _WRITERS[settings.layout](_without_truth(recording, settings), drive, progress)
            except OSError as error:
                raise OutputError(f"{drive}: cannot write here: {error.strerror}") from None
            words = {PYTHON: sys.executable, RECORDING: str(drive), OUTPUT: str(output)}
            placeholder = re.compile("|".join(map(re.escape, words)))
            command = [placeholder.sub(lambda m: words[m[0]], word) for word in settings.command]
            self._call(command, settings)
            if not output.is_file():
                raise InputError(f"it wrote nothing to {OUTPUT}")
            try:
                return _read(output, settings, recording)
            except InputError as error:
                line = "" if error.line is None else f", line {error.line}"
                raise InputError(f"its output{line}: {error.problem}") from None

    def _call(self, command: Sequence[str], settings: CommandSettings) -> None:
        started = time.perf_counter()
        try:
            child = Child(command, settings.folder)
        except OSError as error:
            raise InputError(f'"{command[0]}" could not be started: {error.strerror}') from None
        try:
            has_ended = child.wait(settings.timeout)
        finally:
            self.account.seconds, self.account.log = time.perf_counter() - started, child.close()
        if not has_ended:
            limit = f"{settings.timeout:g} s"
            raise InputError(
                f'it still ran after {limit}. If it needs longer, raise its "timeout".'
            )
        if child.fault is not None:
            raise InputError(f"it {child.fault}")


def _without_truth(recording: Recording, settings: CommandSettings) -> Recording:
    """Not even the events, which would tell it when it is kidnapped."""
    names = settings.needs or [name for name in recording.streams if name != "rtk"]
    return Recording({name: recording.streams[name] for name in names}, recording.origin)


def _read(path: Path, settings: PoseFileSettings, recording: Recording) -> Trajectory:
    """The body's poses."""
    file = read_trajectory(path)
    poses, is_kitti = file.trajectory, getattr(settings, "layout", None) == "kitti"
    if not file.has_stamps:
        frames = recording.streams.get("stereo", ())
        if not isinstance(frames, Stream) or len(frames) != len(poses):
            counts = f"{len(poses)} poses for {len(frames)} stereo frames"
            raise InputError(f"has no stamps, and {counts}. It needs one for each.", path)
        poses, is_kitti = replace(poses.of_attached(LEVEL_FROM_OPTICAL), stamps=frames.stamps), True
    part = settings.poses_of or ("stereo" if is_kitti else BODY)
    if part == BODY:
        return poses
    return poses.of_attached(recording.streams[part].calibration.body_from_sensor.inverse())

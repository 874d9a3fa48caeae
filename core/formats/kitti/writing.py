"""Writing a recording's stereo pairs as a sequence of the odometry benchmark."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import cast

import numpy as np

from trailbed.core.calibration import StereoCalibration
from trailbed.core.errors import InputError
from trailbed.core.formats.description import write_description
from trailbed.core.formats.images import write_png
from trailbed.core.formats.kitti.odometry import POSES
from trailbed.core.formats.trajectories import format_kitti
from trailbed.core.measurements import StereoFrame
from trailbed.core.pose import Pose
from trailbed.core.recording import Recording
from trailbed.core.threads import parallel_batches
from trailbed.core.time import format_seconds
from trailbed.core.trajectory import Trajectory
from trailbed.core.undistortion import undistorted


def write_sequence(recording: Recording, folder: Path, progress: Callable[[float], None]) -> None:
    """The format has no place for other sensors, or for distortion, which is removed."""
    stereo = recording.calibration.sensor("stereo", StereoCalibration)
    frames = undistorted(recording).streams["stereo"]
    if not len(frames):
        raise InputError("the stereo camera gave no frames, and KITTI's format holds nothing else")

    times = "".join(f"{format_seconds(stamp)}\n" for stamp in frames.stamps.tolist())
    (folder / "times.txt").write_bytes(times.encode())
    write_description(replace(recording, origin=None), folder)
    (folder / "calib.txt").write_bytes(_calibration(stereo).encode())

    def write(index: int) -> Pose | None:
        frame = cast(StereoFrame, frames.read(index))
        write_png(folder / "image_0" / f"{index:06d}.png", frame.left)
        write_png(folder / "image_1" / f"{index:06d}.png", frame.right)
        true_view = recording.true_view
        return None if true_view is None else true_view(frame.stamp).world_from_camera

    (folder / "image_0").mkdir()
    (folder / "image_1").mkdir()
    poses = []
    for done, pose in enumerate(parallel_batches(write, range(len(frames))), 1):
        if pose is not None:
            poses.append(pose)
        progress(done / len(frames))
    if poses:
        of_camera = Trajectory.from_poses(frames.stamps, poses)
        (folder / POSES).write_bytes(format_kitti(of_camera).encode())


def _calibration(stereo: StereoCalibration) -> str:
    """P2 and P3, which are the colour cameras', repeat P0 and P1: many readers insist on them."""
    left = stereo.camera.matrix() @ np.eye(3, 4)
    right = left.copy()
    right[0, 3] = -stereo.camera.fx * stereo.baseline
    camera_from_body = stereo.body_from_sensor.inverse().matrix()[:3]
    matrices = {"P0": left, "P1": right, "P2": left, "P3": right, "Tr": camera_from_body}
    return "".join(
        f"{name}: {' '.join(f'{value:.12e}' for value in matrix.ravel())}\n"
        for name, matrix in matrices.items()
    )

"""`python -m trailbed.tools.bench.orb_slam3 SEQUENCE OUT.tum [FOLDER]`

Runs ORB-SLAM3 on a KITTI sequence, which it reads as any outside program would. `FOLDER` keeps the
vocabulary for the next run, and gets `final.txt` and `cpu-seconds.txt`.
"""

import os
import sys
import time
from pathlib import Path
from typing import Any

import cv2
import numpy as np
from pyorbslam3 import Sensor, Slam, TrackingState
from scipy.spatial.transform import Rotation

from trailbed.core.runtime.scratch import scratch_folder
from trailbed.tools.bench.orb_slam3.vocabulary import train_vocabulary

_TRAINING_IMAGES = 100
_VIEWER_KEYS = "KeyFrameSize KeyFrameLineWidth GraphLineWidth PointSize CameraSize CameraLineWidth"
_IDLE_TIME = 0.5  # s
_IDLE_LOAD = 0.2  # the share of a core below which its threads only poll


def track(sequence: Path, out: Path, folder: Path | None = None) -> None:
    """Write the left camera's online pose for each pair that is tracked."""
    times = np.loadtxt(sequence / "times.txt")
    lefts, rights = (sorted((sequence / name).iterdir()) for name in ("image_0", "image_1"))
    with scratch_folder() as scratch:
        vocabulary, settings = (folder or scratch) / "words.txt", scratch / "settings.yaml"
        if not vocabulary.exists():
            stride = max(len(lefts) // _TRAINING_IMAGES, 1)
            vocabulary.write_text(train_vocabulary(map(_grey, lefts[::stride])))
        rate = float(round(1 / np.median(np.diff(times))))
        settings.write_text(_settings(sequence, _grey(lefts[0]).shape, rate))
        slam = Slam(vocabulary, settings, Sensor.STEREO)

    cv2.setNumThreads(1)
    rows, started, reading = [], time.process_time(), 0.0
    for seconds, *paths in zip(times, lefts, rights, strict=True):
        before, due = time.thread_time(), time.monotonic() + 1.0 / rate
        left, right = map(_grey, paths)
        reading += time.thread_time() - before
        result = slam.track_stereo(left, right, seconds)
        if result.state == TrackingState.OK:
            pose = np.asarray(result.pose_wc, dtype=float)
            rows.append([seconds, *pose[:3, 3], *Rotation.from_matrix(pose[:3, :3]).as_quat()])
        # Fed faster than the camera's rate, its mapping would fall behind.
        time.sleep(max(due - time.monotonic(), 0.0))
    np.savetxt(out, rows, "%.9f")
    print(f"ORB-SLAM3 tracked {len(rows)} of {len(times)} pairs", flush=True)
    if folder is not None:
        (folder / "cpu-seconds.txt").write_text(str(time.process_time() - started - reading))
        _save_final(slam, folder / "final.txt")
    # Its mapping threads may still be at work, and do not survive an orderly exit.
    os._exit(0)


def _save_final(slam: Any, path: Path) -> None:
    """Wait for loop closing, and save the poses of its largest map, stamped in nanoseconds."""
    load = 1.0
    while load > _IDLE_LOAD:
        before = time.process_time()
        time.sleep(_IDLE_TIME)
        load = (time.process_time() - before) / _IDLE_TIME
    slam.save_trajectory_euroc(str(path))


def _grey(path: Path) -> Any:
    return cv2.imread(str(path), cv2.IMREAD_GRAYSCALE)


def _settings(sequence: Path, shape: tuple[int, ...], rate: float) -> str:
    right = np.loadtxt(sequence / "calib.txt", usecols=range(1, 13))[1].reshape(3, 4)
    camera = {"fx": right[0, 0], "fy": right[1, 1], "cx": right[0, 2], "cy": right[1, 2]}
    camera |= dict.fromkeys(["k1", "k2", "p1", "p2"], 0.0) | {"bf": -right[0, 3], "fps": rate}
    camera |= {"type": '"PinHole"', "width": shape[1], "height": shape[0], "RGB": 1}
    orb = {"nFeatures": 2000, "scaleFactor": 1.2, "nLevels": 8, "iniThFAST": 20, "minThFAST": 7}
    viewer = dict.fromkeys(_VIEWER_KEYS.split(), 1.0)
    groups = {"Camera": camera, "ORBextractor": orb, "Viewer": viewer}
    lines = [f"{group}.{key}: {value}" for group in groups for key, value in groups[group].items()]
    return "\n".join(["%YAML:1.0", "ThDepth: 40.0", *lines, ""])


if __name__ == "__main__":
    track(*map(Path, sys.argv[1:]))

"""Rendering speed: against pybullet's renderer, and on two threads against one."""

from collections import deque
from contextlib import closing
from statistics import mean

import numpy as np

from trailbed.core.calibration import StereoCalibration
from trailbed.core.recording import Recording
from trailbed.core.threads import thread_count
from trailbed.sim.plan import Plan
from trailbed.sim.simulate import Simulation, simulate
from trailbed.tools.bench.bullet_scene import BulletScene
from trailbed.tools.bench.figure import SEED_FOR_COSTS, Figure
from trailbed.tools.bench.measuring import limited_threads, seconds_for

_PLACES = (0.2, 0.5, 0.8)
"""Shares of the drive"""
_TURNS_PER_PLACE = 5
_PAIRS_PER_TURN = 16


def measure_rendering() -> list[Figure]:
    """The contestants take short turns, because a shared machine's speed drifts within seconds."""
    plan = Plan.model_validate({"seed": SEED_FOR_COSTS, "route": {"length": 300}})
    # A drive for each thread count, so that each pays for its own tiles, shadows and metering.
    drives = {count: simulate(plan) for count in range(1, min(thread_count(), 2) + 1)}
    ours: dict[int, list[float]] = {count: [] for count in drives}
    peer, triangles = [], []
    for share in _PLACES:
        first = round(share * len(drives[1].recording.streams["stereo"]))
        for drive in drives.values():
            drive.recording.streams["stereo"].read(first - 1)  # A drive does not jump to a place.
        with closing(
            _peer_scene(drives[1], first + _TURNS_PER_PLACE * _PAIRS_PER_TURN // 2)
        ) as scene:
            triangles.append(scene.triangles)
            for turn in range(_TURNS_PER_PLACE):
                peer.append(seconds_for(scene.render))
                for count, drive in drives.items():
                    with limited_threads(count):
                        ours[count].append(
                            _seconds_per_image(drive, first + turn * _PAIRS_PER_TURN)
                        )

    alone = mean(ours[1])
    figures = [
        Figure("triangles in view", mean(triangles)),
        Figure("pybullet, 1024x544 with shadows", 1000.0 * mean(peer), "ms"),
        Figure("Trailbed, one thread", 1000.0 * alone, "ms"),
        Figure("rendering against pybullet", mean(peer) / alone, "x", at_least=10.0),
    ]
    if 2 in ours:
        figures.append(Figure("Trailbed, two threads", 1000.0 * mean(ours[2]), "ms"))
        figures.append(Figure("two threads against one", alone / mean(ours[2]), "x", at_least=1.7))
    return figures


def _seconds_per_image(drive: Simulation, first: int) -> float:
    """Of finished images, as a run gets them: with lens, exposure and noise."""
    frames = drive.recording.streams["stereo"]
    wanted = np.isin(np.arange(len(frames)), range(first, first + _PAIRS_PER_TURN))
    pairs = Recording({"stereo": frames.select(wanted)}).play({"stereo"})
    return seconds_for(lambda: deque(pairs, maxlen=0)) / (2 * _PAIRS_PER_TURN)


def _peer_scene(drive: Simulation, frame: int) -> BulletScene:
    stereo = drive.recording.calibration.sensor("stereo", StereoCalibration)
    camera = drive.cameras["stereo"]
    return BulletScene(drive.world, stereo.camera, camera.true_pose(int(camera.stamps[frame])))

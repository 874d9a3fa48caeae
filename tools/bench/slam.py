"""stereo-slam's accuracy and CPU time beside ORB-SLAM3's."""

import math
from collections.abc import Sequence
from pathlib import Path

from trailbed.core.errors import InputError
from trailbed.core.formats.recordings import open_recording
from trailbed.core.recording import Recording
from trailbed.scenarios import load
from trailbed.sim.plan import Plan
from trailbed.sim.simulate import simulate
from trailbed.tools.bench.figure import SEED, Figure
from trailbed.tools.bench.slam_race import Showing, race

_TRAILS = {"narrow-trail": None, "slope-loop": 1.0, "triangle-loop": 1.0}
"""With the greatest final ATE, in metres."""
LIGHTS = ("exposure-jumps", "low-sun", "deep-shadow", "dusk")
_PEER_SCATTER = 1.1
_TRACKABLE = 0.95
"""The peer's least coverage by day, which tests the simulator."""


def open_real(path: Path) -> Recording:
    recording = open_recording(path)
    if "stereo" not in recording.streams or recording.truth is None:
        raise InputError("needs stereo images and a truth for this benchmark", path)
    return recording


def measure_slam(real: Sequence[Path]) -> list[Figure]:
    """On real drives, or for want of any on a short simulated one."""
    drives = {path.resolve().name: open_real(path) for path in real}
    if not drives:
        drives["60 m of forest"] = _simulated({"shape": "open", "length": 60})
    figures = []
    for name, recording in drives.items():
        ours, peer = race(recording)
        figures += _compared(name, "shared_ate", ours, peer, _PEER_SCATTER)
        figures += _compared(name, "cpu", ours, peer)
    return figures


def measure_slam_trails() -> list[Figure]:
    figures = []
    for name, ate_limit in _TRAILS.items():
        ours, peer = race(_simulated(name))
        figures += _compared(name, "final_drift", ours, peer, limit=1.0)
        figures += _compared(name, "final_ate", ours, peer, limit=ate_limit)
        figures += _compared(name, "shared_ate", ours, peer)
        figures += _coverages(name, ours, peer, _TRACKABLE) + _compared(name, "cpu", ours, peer)
    return figures


def measure_slam_light() -> list[Figure]:
    figures = []
    for name in LIGHTS:
        ours, peer = race(simulate(load(name, seed=SEED)).recording)
        figures += _coverages(name, ours, peer) + _compared(name, "ate", ours, peer)
        figures += _compared(name, "shared_ate", ours, peer)
    return figures


def _simulated(route: object) -> Recording:
    return simulate(Plan.model_validate({"seed": SEED, "route": route})).recording


def _compared(
    drive: str,
    field: str,
    ours: Showing,
    peer: Showing,
    ratio_limit: float = 1.0,
    limit: float | None = None,
) -> list[Figure]:
    name, unit = f"{drive}: {field}", {"cpu": "ms per pair", "final_drift": "%"}.get(field, "m")
    mine, theirs = getattr(ours, field), getattr(peer, field)
    our_figure = Figure(f"{name}, stereo-slam", mine, unit, below=limit)
    if math.isnan(theirs):  # It never kept its map for 100 m, and so has no drift.
        return [our_figure]
    return [
        Figure(f"{name}, ORB-SLAM3", theirs, unit),
        our_figure,
        Figure(f"{name}, ours over theirs", mine / theirs, "x", below=ratio_limit),
    ]


def _coverages(
    drive: str, ours: Showing, peer: Showing, peer_floor: float | None = None
) -> list[Figure]:
    return [
        Figure(f"{drive}: final_coverage, ORB-SLAM3", peer.final_coverage),
        Figure(f"{drive}: coverage, ORB-SLAM3", peer.coverage, at_least=peer_floor),
        Figure(f"{drive}: coverage, stereo-slam", ours.coverage, at_least=peer.coverage),
    ]

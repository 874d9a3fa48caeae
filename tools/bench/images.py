"""Rendered frames beside real ones."""

from collections.abc import Sequence
from pathlib import Path
from typing import cast

import numpy as np

from trailbed.core.calibration import StereoCalibration
from trailbed.core.formats.recordings import open_recording
from trailbed.core.measurements import StereoFrame
from trailbed.core.recording import Recording
from trailbed.sim.plan import Plan
from trailbed.sim.simulate import simulate
from trailbed.tools.bench.figure import SEED_FOR_COSTS, Figure
from trailbed.tools.bench.image_statistics import ImageStatistics, statistics_of
from trailbed.worlds.world import WorldSettings

_SAMPLES = 12
_KITTI_CAMERA = {"width": 1242, "height": 375, "field_of_view": 81.4, "baseline": 0.54, "rate": 10}
_SPEED = 8.0
"""m/s, which moves the camera about as far between frames as KITTI's car does in town"""
_PULLING_AWAY = 0.3
"""The share of a simulated drive that is passed over."""


def measure_images(real: Sequence[Path]) -> list[Figure]:
    figures = [figure for path in real for figure in _figures(path.name, open_recording(path), 0.0)]
    for world in WorldSettings.preset_names():
        content = {
            "seed": SEED_FOR_COSTS,
            "world": world,
            "route": {"shape": "open", "length": 300},
            "drive": {"speed": _SPEED},
            "rig": {"stereo": _KITTI_CAMERA},
        }
        figures += _figures(world, simulate(Plan.model_validate(content)).recording, _PULLING_AWAY)
    return figures


def _figures(name: str, recording: Recording, skipped: float) -> list[Figure]:
    recording.calibration.sensor("stereo", StereoCalibration)
    frames = recording.streams["stereo"]
    last = len(frames) - 2
    samples = [
        statistics_of(*(cast(StereoFrame, frames.read(index + step)) for step in (0, 1)))
        for index in np.linspace(skipped * last, last, _SAMPLES).astype(int).tolist()
    ]
    medians = np.median(samples, axis=0).tolist()
    return [
        Figure(f"{name}: {statistic.replace('_', ' ')}", value)
        for statistic, value in zip(ImageStatistics._fields, medians, strict=True)
    ]

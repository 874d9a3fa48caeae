"""What each of stereo-slam's remedies for hard light adds to ORB-SLAM2's front end."""

import numpy as np

from trailbed.scenarios import EstimatorResult, load, run
from trailbed.system.slam.settings import StereoSlamSettings
from trailbed.tools.bench.completion import completed
from trailbed.tools.bench.figure import SEED, Figure, value_of
from trailbed.tools.bench.slam import LIGHTS

_REMEDIES = ("preferred_contrast", "upright", "stereo_matching", "keyframe_rule", "second_look")
_POOR_FRAMES = 5
"""%"""


def measure_slam_remedies() -> list[Figure]:
    ours, paper = StereoSlamSettings(), {"name": "stereo-slam", "preset": "paper"}
    estimators = [
        paper | {"label": "paper"},
        *(paper | {"label": key, key: getattr(ours, key)} for key in _REMEDIES),
        {"name": "stereo-slam", "label": "default"},
    ]
    changes = {"estimators": estimators, "expect": {}}
    return [
        figure
        for light in LIGHTS
        for label, found in completed(
            run(load(light, seed=SEED, overrides=changes))
        ).estimators.items()
        for figure in _figures(f"{light}, {label}", found)
    ]


def _figures(name: str, found: EstimatorResult) -> list[Figure]:
    near = np.percentile([*found.diagnostics["near points"].values()], _POOR_FRAMES)
    return [
        Figure(f"{name}: near points, worst {_POOR_FRAMES} %", float(near)),
        Figure(f"{name}: coverage", found.metrics["coverage"] or 0.0),
        Figure(f"{name}: final_ate", value_of(found, "final_ate_rmse"), "m"),
    ]

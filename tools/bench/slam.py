"""`stereo-slam`: front-end ablation, loop closing and relocalization, and growth of CPU time."""

from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from itertools import islice
from typing import cast

import numpy as np

from trailbed.core.measurements import StereoFrame
from trailbed.scenarios import load
from trailbed.system.slam.stereo_slam import StereoSlam, StereoSlamSettings
from trailbed.system.vision.orb import FeatureSettings, extract_features
from trailbed.tools.bench import runs
from trailbed.tools.bench.figure import Figure
from trailbed.tools.bench.runs import SEED, Keys
from trailbed.tools.bench.timing import Task, feed, interleaved

HARD_LIGHT = ("exposure-jumps", "low-sun", "deep-shadow", "dusk")  # bundled scenarios
_ADDITIONS = ("preferred_contrast", "upright", "stereo_matching", "keyframe_rule", "second_look")
_LOOPS = 10
_ORCHARDS = 4
_ORCHARD_SEED = 104  # the guard against perceptual aliasing among trees was tuned on 103
_KIDNAPPINGS = 20
_RECOVERY_DISTANCE = 10.0  # m


def measure_front_end_ablation() -> Iterator[Figure]:
    """Add each of our settings for hard light alone to ORB-SLAM2's front end."""
    ours, paper = StereoSlamSettings(), {"preset": "paper"}
    added = {key: paper | {key: getattr(ours, key)} for key in _ADDITIONS}
    estimators = runs.labelled("stereo-slam", {"paper": paper, **added, "default": {}})
    for light in HARD_LIGHT:
        scenario = load(light, seed=SEED, overrides={"estimators": estimators, "expect": {}})
        result = runs.run_to_end(scenario)
        for label, estimator in result.estimators.items():
            name, near = f"{light}, {label}", list(estimator.diagnostics["near points"].values())
            yield Figure(f"{name}: near points, worst 5 %", float(np.percentile(near, 5)))
            yield Figure(f"{name}: coverage", estimator.metrics["coverage"] or 0.0)
            yield Figure(f"{name}: final_ate", runs.metric(result, "final_ate_rmse", label), "m")


def measure_place_recognition() -> Iterator[Figure]:
    """Count true and false loop closures, and relocalizations after a kidnapping."""
    loops = _metrics_by_seed([{"route": "loop"}] * _LOOPS, SEED)
    orchards = _metrics_by_seed([{"route": "loop", "world": "orchard"}] * _ORCHARDS, _ORCHARD_SEED)
    kidnappings = _metrics_by_seed(map(_kidnapping, range(_KIDNAPPINGS)), SEED)

    for world, drives, target in ("forest", loops, _LOOPS), ("orchard", orchards, None):
        closed = sum(bool(metrics["closures"]) for metrics in drives.values())
        yield Figure(f"loops closed in {world}, of {len(drives)}", closed, at_least=target)
    false_closures = [
        Figure(f"  in the {kind} with seed {seed}", count)
        for kind, drives in (("loop", loops), ("orchard", orchards), ("kidnapping", kidnappings))
        for seed, metrics in drives.items()
        if (count := metrics["false_closures"])
    ]
    yield Figure("false closures", sum(each.value for each in false_closures), below=1)
    yield from false_closures
    distances = [metrics["recovery_distance"] for metrics in kidnappings.values()]
    recovered = [each for each in distances if each is not None and each <= _RECOVERY_DISTANCE]
    name = f"kidnappings mended within {_RECOVERY_DISTANCE:g} m, of {_KIDNAPPINGS}"
    yield Figure(name, len(recovered), at_least=_KIDNAPPINGS - 1)
    yield Figure("the longest of those", max(recovered, default=0.0), "m")


def _metrics_by_seed(drives: Iterable[Keys], first: int) -> dict[int, Mapping[str, float | None]]:
    common = {"rig": {"stereo": {"scale": 0.5}}, "estimators": ["stereo-slam"]}
    seeded = [{**common, **keys, "seed": seed} for seed, keys in enumerate(drives, first)]
    outcomes = runs.run_batch(list(map(runs.scenario_of, seeded)))
    return {each.scenario.seed: each.estimators["stereo-slam"].metrics for each in outcomes}


def _kidnapping(index: int) -> Keys:
    """Go back 25 to 72 m: every second time with the cameras covered, every fifth in an orchard."""
    event = {"type": "kidnap", "at": "80 m", "to": f"{55 - 2.5 * index} m", "covered": index % 2}
    world = "forest" if index % 5 else "orchard"
    return {"world": world, "route": runs.open_route(85), "events": [event]}


def measure_growth(route: object = "long-trail") -> Iterator[Figure]:
    """Time the last tenth of a drive, interleaved with a new estimator on the first tenth."""
    recording = runs.recording_of(SEED, route=route)
    frames = recording.streams["stereo"]
    new, old = (StereoSlam(recording.calibration, StereoSlamSettings()) for _ in range(2))
    tenth = len(frames) // 10
    feed(old, islice(recording.play(["stereo"]), len(frames) - tenth))

    def stages(index: int) -> Iterator[Task]:
        for slam, offset in (new, 0), (old, len(frames) - tenth):
            frame = cast(StereoFrame, frames.read(offset + index))
            yield partial(frame.shared, extract_features, FeatureSettings())  # cached in the frame
            yield partial(slam.update, frame)

    first, last = np.hsplit(interleaved(map(stages, range(tenth))), 2)
    without_features = last[:, 1].sum() / first[:, 1].sum()
    yield Figure("CPU time in the first tenth", 1e3 * first.sum() / tenth, "ms per pair")
    yield Figure("CPU time, last tenth over first", last.sum() / first.sum(), "x", below=1.3)
    yield Figure("the same without finding features", without_features, "x", below=1.3)
    yield Figure("the slowest pair of the last tenth", 1e3 * last.sum(axis=1).max(), "ms")

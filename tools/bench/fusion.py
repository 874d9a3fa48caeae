"""`fusion`: leave-one-out ablation in the gauntlet, single faults, and growth of its CPU time."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np

from trailbed.core.measurements import Estimate, Measurement
from trailbed.scenarios import Scenario, load
from trailbed.scenarios.engine.config.library import bundled
from trailbed.system.estimator import Frame
from trailbed.system.fusion.estimator import Fusion
from trailbed.system.fusion.settings import FusionSettings
from trailbed.tools.bench import runs
from trailbed.tools.bench.figure import Figure
from trailbed.tools.bench.runs import median_seed, over_seeds, run_batch
from trailbed.tools.bench.timing import feed, interleaved

_SEEDS = range(110, 120)
_ABLATIONS: runs.Variants = {
    "without-imu": {"imu": None},
    "without-wheels": {"wheels": None},
    "without-gps": {"gps": None},
    "without-odometry": {"odometry": None},
    "without-keyframe-pnp": {"localizers": ["topometric"]},
    "without-localizers": {"localizers": []},
    "without-cameras": {"odometry": None, "localizers": []},
}
_MIN_COVERAGE = 0.99  # on each seed
_MAX_ERRORS = {"ate_median": 0.3, "settled_ate_rmse": 1.0, "recovery_distance": 20.0}  # m, likewise
_METRICS = "coverage", *_MAX_ERRORS, "ate_rmse", "settled_nees", "final_ate_rmse"
# The library's folders in which each scenario has one fault.
_THEMES = "slip", "sensors", "gps", "lighting", "kidnapping", "seasons"
_SINGLE_FAULTS = [n for theme in _THEMES for n, at in bundled().items() if at.parent.name == theme]
_GROWTH_ROUNDS = 20


def measure_gauntlet(seeds: Sequence[int] = _SEEDS) -> Iterator[Figure]:
    outcomes = run_batch([_with_ablations(seed) for seed in seeds])
    coverage = over_seeds(outcomes, "coverage", "fusion").min()
    yield Figure("coverage, the worst seed", coverage, at_least=_MIN_COVERAGE)
    for metric, limit in _MAX_ERRORS.items():
        worst = over_seeds(outcomes, metric, "fusion").max()
        yield Figure(f"{metric}, the worst seed", worst, "m", below=limit)
    cost = 1.0 / float(np.median(over_seeds(outcomes, "realtime_factor", "fusion")))
    yield Figure("its own work, as a share of real time", cost, below=0.2)
    for label in ("fusion", *_ABLATIONS):
        for name in _METRICS:
            yield Figure(f"{label}: {name}, the median seed", median_seed(outcomes, name, label))


def _with_ablations(seed: int) -> Scenario:
    keys = load("gauntlet", seed=seed, estimators=["fusion"]).content()
    fusion = keys["estimators"][-1]
    keys["estimators"] += [{**fusion, "label": label, **each} for label, each in _ABLATIONS.items()]
    return runs.scenario_of(keys)


def measure_single_faults(
    names: Sequence[str] = _SINGLE_FAULTS, seeds: Sequence[int] = _SEEDS
) -> Iterator[Figure]:
    """Compare `fusion` with the best other estimator. After a kidnapping, from recovery on."""
    for name in names:
        outcomes = run_batch([_with_fusion(load(name, seed=seed)) for seed in seeds])
        is_kidnapped = any(event.type == "kidnap" for event in outcomes[0].scenario.events)
        error, nees = (f"settled_{each}" if is_kidnapped else each for each in ("ate_rmse", "nees"))
        errors = {label: median_seed(outcomes, error, label) for label in outcomes[0].estimators}
        ours, best = errors.pop("fusion"), min(errors, key=errors.__getitem__)
        yield Figure(f"{name}: median {error}", ours, "m")
        ratio = ours / errors[best] if math.isfinite(errors[best]) else math.nan
        yield Figure(f"  over that of {best}", ratio, "x", below=1.1)
        mean_nees = over_seeds(outcomes, nees, "fusion").mean()
        yield Figure(f"  mean {nees}", mean_nees, at_least=0.5, below=2.0)


def _with_fusion(scenario: Scenario) -> Scenario:
    """Add `fusion`, on the IMU, the wheels and whatever else the scenario's own estimators use."""
    others = [each for each in scenario.estimators if each.label != "fusion"]
    # A localizer with a label of its own is there for comparison, and is not fused.
    unlabelled = [each for each in others if each.label == each.name]
    localizers = [e.label for e in unlabelled if e.is_localizer and e.frame == Frame.WORLD]
    odometry = next((each.label for each in others if each.name.startswith("stereo-")), None)
    gps = "gps" if any("gps" in each.inputs for each in others) else None
    keys = scenario.content()
    listed = [each for each in keys["estimators"] if each.get("label", each["name"]) != "fusion"]
    listed.append({"name": "fusion", "gps": gps, "odometry": odometry, "localizers": localizers})
    if all(each.name != "inertial-ekf" for each in others):
        listed.append({"name": "inertial-ekf", "gps": gps})
    return runs.scenario_of(keys | {"estimators": listed, "expect": {}, "known_failures": {}})


def measure_growth(length: float = 3000.0) -> Iterator[Figure]:
    """Time the last tenth of a drive, interleaved with a new estimator on the first tenth.

    RTK stands in for the odometry and the localizer, whose own work does not count.
    """
    settings = FusionSettings(
        imu="imu", wheels="wheels", gps="gps", odometry="odometry", localizers=("rtk",)
    )
    rig = {"stereo": None, "rtk": {"rate": 10}}
    recording = runs.recording_of(runs.SEED, route={"length": length}, rig=rig)
    log: list[Measurement] = []
    for each in recording.play(settings.streams):
        log += [each, replace(each, stream="odometry")] if isinstance(each, Estimate) else [each]
    new, old = (Fusion(recording.calibration, settings) for _ in range(2))
    tenth, seconds = len(log) // 10, runs.duration_of(recording) / 10.0
    feed(old, log[:-tenth])
    rounds = (
        [partial(feed, new, log[start:end]), partial(feed, old, log[-tenth:][start:end])]
        for start, end in pairwise(np.linspace(0, tenth, _GROWTH_ROUNDS + 1).astype(int))
    )
    first, last = interleaved(rounds).sum(axis=0)
    ((short, long),) = interleaved([[new.finish, old.finish]]) / (1.0, 10.0)
    yield Figure("CPU time in the first tenth, over real time", first / seconds)
    yield Figure("  with the smoother", (first + short) / seconds, below=0.2)
    yield Figure("CPU time, last tenth over first", last / first, "x", below=1.3)
    yield Figure("smoothing a second, of the whole over the tenth", long / short, "x", below=1.3)

"""Sensitivity study: which effects of the field, each alone, raise our errors to the papers'."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

from trailbed.scenarios import Scenario
from trailbed.tools.bench.figure import Figure
from trailbed.tools.bench.papers import badino, chou, lyrio, ouerghi
from trailbed.tools.bench.papers.presets import default_and_preset, median_row, with_presets
from trailbed.tools.bench.runs import NO_CAMERAS, Keys, Variants, labelled, run_batch, scenario_of

_MUD = [
    {"type": "slip", "from": f"{at} m", "to": f"{at + 40} m", "surface": "mud"}
    for at in range(100, 1600, 200)
]
_FILTER_EFFECTS: Variants = {
    "none": {},
    "mud on a fifth": {"events": _MUD},
    "a consumer's IMU": {"rig.imu": "mpu-6050"},
    "a bias of the yaw gyro": {"events": [{"type": "imu-bias", "gyro": [0, 0, 0.002]}]},
}
_DUSK = [
    {"type": "lighting", "from": f"{at} m", "to": f"{at + 15} m", "time_of_day": "19:00"}
    for at in range(20, 270, 30)
]
_BUMP = {"type": "camera-bump", "side": "right"}
_BUMP_ANGLE = 0.0035  # rad, a fifth of a degree
_SLAM_EFFECTS: Variants = {
    "none": {},
    "jumps of the light": {"events": _DUSK},
    "half of the frames lost": {"events": [{"type": "dropout", "sensor": "stereo", "share": 0.5}]},
    "rough intrinsics": {"rig.stereo": {"focal_error": 0.02, "centre_error": 10}},
    "one camera yawed": {"events": [{**_BUMP, "rotation": [0, 0, _BUMP_ANGLE]}]},
    "one camera rolled": {"events": [{**_BUMP, "rotation": [_BUMP_ANGLE, 0, 0]}]},
}
# Two such drives are about as far apart as Lyrio's.
_WIDE_ROAD = {"route.width": 10.0, "drive.wander": 2.0, "teach.drive.wander": 2.0}
_ROUGH_RTK = {"rig.rtk.horizontal_error": 0.1, "rig.rtk.vertical_error": 0.1}


def measure_sensitivity() -> Iterator[Figure]:
    keys = {"route": "long-trail", "rig": NO_CAMERAS, "estimators": default_and_preset("ekf-local")}
    build = partial(scenario_of, keys)
    yield from _study("chou", build, _FILTER_EFFECTS, ["ekf-local"], chou.METRICS[:2])

    keys = {"route": "narrow-trail", "estimators": default_and_preset("stereo-slam")}
    metrics = [f"final_{each}" for each in chou.METRICS]
    yield from _study("chou", partial(scenario_of, keys), _SLAM_EFFECTS, ["stereo-slam"], metrics)

    variants: Variants = {"on-rtk": {}, "on-gps": {"teach_poses": "gps"}}
    build, sun = partial(badino.repeat, 800.0, with_presets(variants)), badino.REPEATS["autumn sun"]
    cloudy = {**sun, "conditions": badino.TEACH["conditions"]}
    effects = {"the teach drive's light": cloudy, "none": sun, "a wide road": {**sun, **_WIDE_ROAD}}
    yield from _study("badino", build, effects, list(variants), ["ate_mean"])

    vibgl = labelled("vibgl", with_presets({"vibgl": {"min_confidence": 0}}))
    build = partial(lyrio.repeat, 500.0, vibgl + default_and_preset("vibpt"))
    effects = {"none": {}, "a wide road": _WIDE_ROAD}
    yield from _study("lyrio", build, effects, ["vibgl", "vibpt"], ["ate_mean", "ate_median"])

    build = partial(ouerghi.repeat, 150.0, with_presets({"keyframe-pnp": {}}))
    effects = {"none": {}, "rough teach poses": _ROUGH_RTK}
    yield from _study("ouerghi", build, effects, ["keyframe-pnp"], ["ate_mean"])


def _study(
    paper: str,
    build: Callable[[Keys], Scenario],
    effects: Variants,
    labels: Sequence[str],
    metrics: Sequence[str],
) -> Iterator[Figure]:
    """Run the scenario that `build` makes of each effect's overrides."""
    outcomes = run_batch(list(map(build, effects.values())))
    for effect, outcome in zip(effects, outcomes, strict=True):
        for label in labels:
            for metric in metrics:
                yield median_row(f"{paper}, {effect}, {label}", [outcome], label, metric)

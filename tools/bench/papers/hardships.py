"""Which hardships of the field bring our errors up to the published ones. Each is tried alone."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from trailbed.scenarios import Scenario
from trailbed.scenarios.metrics import FINAL, unit_of
from trailbed.tools.bench.batches import outcomes_of
from trailbed.tools.bench.figure import SEED, Figure
from trailbed.tools.bench.localizers import entries, metric_of
from trailbed.tools.bench.papers import badino, chou, lyrio, ouerghi
from trailbed.tools.bench.papers.variants import row, with_published

_OF_FILTERS: dict[str, dict[str, Any]] = {
    "none": {},
    "mud on a fifth": {
        "events": [
            {"type": "slip", "from": f"{at} m", "to": f"{at + 40} m", "surface": "mud"}
            for at in range(100, 1600, 200)
        ]
    },
    "a consumer's IMU": {"rig": {"stereo": None, "imu": "mpu-6050"}},
    "a bias of the yaw gyro": {"events": [{"type": "imu-bias", "gyro": [0, 0, 0.002]}]},
}
_TURN = 0.0035
"""rad, a fifth of a degree"""
_OF_SLAM: dict[str, dict[str, Any]] = {
    "none": {},
    "jumps of the light": {
        "events": [
            {"type": "lighting", "from": f"{at} m", "to": f"{at + 15} m", "time_of_day": "19:00"}
            for at in range(20, 270, 30)
        ]
    },
    "half of the frames lost": {"events": [{"type": "dropout", "sensor": "stereo", "share": 0.5}]},
    "rough intrinsics": {"rig": {"stereo": {"focal_error": 0.02, "centre_error": 10}}},
    "one camera yawed": {
        "events": [{"type": "camera-bump", "side": "right", "rotation": [0, 0, _TURN]}]
    },
    "one camera rolled": {
        "events": [{"type": "camera-bump", "side": "right", "rotation": [_TURN, 0, 0]}]
    },
}
_WIDE_ROAD, _WANDER = 10.0, 2.0
"""m. Two such drives are about as far apart as Lyrio's."""
_ROUGH_TRUTH = 0.1
"""m"""


def measure_hardships() -> Iterator[Figure]:
    filters = _of_chou("ekf-local", {"route": "long-trail", "rig": {"stereo": None}}, _OF_FILTERS)
    yield from _rows("chou", filters, ["ekf-local"], chou.METRICS[:2])
    slam = _of_chou("stereo-slam", {"route": "narrow-trail"}, _OF_SLAM)
    yield from _rows("chou", slam, ["stereo-slam"], [FINAL + each for each in chou.METRICS])
    yield from _rows("badino", _of_badino(800.0), ["on-rtk", "on-gps"], ["ate_mean"])
    yield from _rows("lyrio", _of_lyrio(500.0), ["vibgl", "vibpt"], ["ate_mean", "ate_median"])
    yield from _rows("ouerghi", _of_ouerghi(150.0), ["keyframe-pnp"], ["ate_mean"])


def _of_chou(
    name: str, usual: Mapping[str, Any], hardships: Mapping[str, Mapping[str, Any]]
) -> dict[str, Scenario]:
    plan = {"seed": SEED, "estimators": entries(name, with_published({name: {}})), **usual}
    return {each: Scenario.model_validate({**plan, **keys}) for each, keys in hardships.items()}


def _of_badino(length: float) -> dict[str, Scenario]:
    variants = with_published({"on-rtk": {}, "on-gps": {"teach_poses": "gps"}})
    in_sun = badino.repeat_of(length, badino.REPEATS["autumn sun"], variants)
    like_light = badino.REPEATS["autumn sun"] | {"conditions": badino.TEACH["conditions"]}
    return {
        "the teach drive's light": badino.repeat_of(length, like_light, variants)
    } | _on_both_roads(in_sun)


def _of_lyrio(length: float) -> dict[str, Scenario]:
    voters = entries("vibgl", with_published({"vibgl": {"min_confidence": 0}}))
    trackers = entries("vibpt", with_published({"vibpt": {}}))
    return _on_both_roads(lyrio.repeat_of(length, {}, voters + trackers))


def _of_ouerghi(length: float) -> dict[str, Scenario]:
    usual = ouerghi.repeat_of(length, {}, with_published({"keyframe-pnp": {}}))
    content = usual.content()
    content["rig"]["rtk"] |= dict.fromkeys(("horizontal_error", "vertical_error"), _ROUGH_TRUTH)
    return {"none": usual, "rough teach poses": Scenario.model_validate(content)}


def _on_both_roads(usual: Scenario) -> dict[str, Scenario]:
    content = usual.content()
    content["route"]["width"], content["drive"]["wander"] = _WIDE_ROAD, _WANDER
    content["teach"]["drive"] = (content["teach"]["drive"] or content["drive"]) | {
        "wander": _WANDER
    }
    return {"none": usual, "a wide road": Scenario.model_validate(content)}


def _rows(
    paper: str, scenarios: Mapping[str, Scenario], labels: Sequence[str], metrics: Sequence[str]
) -> Iterator[Figure]:
    for name, outcome in zip(scenarios, outcomes_of(list(scenarios.values())), strict=True):
        for label in labels:
            for metric in metrics:
                heading = f"{paper}, {name}, {label}: {metric}"
                yield row(heading, metric_of(outcome, metric), label, None, unit_of(metric))

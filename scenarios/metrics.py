"""The names and units of the metrics that a run reports. docs/metrics.md defines them."""

import math

from trailbed.core.formats.yaml_document import tidy_key
from trailbed.scenarios.entries import Entry
from trailbed.system.estimator import Estimator
from trailbed.system.mapper import MapperSettings

NO_POSE = "it never gave a pose"
GPS_FIT, LATENCY = "gps_fit", "latency"
_TRAJECTORY_ERRORS = {
    "ate_rmse": "m",
    "ate_mean": "m",
    "ate_median": "m",
    "ate_max": "m",
    "aligned_ate_rmse": "m",
    "posyaw_ate_rmse": "m",
    GPS_FIT: "m",
    "drift": "%",
    "rot_drift": "deg/100 m",
    "rpe": "m",
    "heading_rmse": "deg",
    "lateral_rmse": "m",
    "nees": "",
    "inside_3_sigma": "",
}
_ONLINE_ERRORS = {"velocity_rmse": "m/s", "max_jump": "m", "misleading_time": "s"}
ERROR_METRICS = _TRAJECTORY_ERRORS | _ONLINE_ERRORS
_ONLINE_METRICS = ERROR_METRICS | {"coverage": "", LATENCY: "s"}
RECOVERY_METRICS = {"recovery_time": "s", "recovery_distance": "m"}
MAP_METRICS = {"map_precision": "", "map_recall": "", "map_false_free": "", "map_error": "m"}
DISPARITY_METRICS = {"disparity_good": "", "disparity_wrong": "", "disparity_error": "px"}
CLOSURE_METRICS = {"closures": "", "false_closures": ""}
PLACE_METRICS = {"within_1_place": 1, "within_3_places": 3, "within_5_places": 5}
"""With each one's tolerance."""
MAP_SIZE = "map_size"
COST_METRICS = {"realtime_factor": "", "update_time_p99": "ms"}

FINAL = "final_"
"""Marks a metric of the final trajectory. Without it, a metric is of the online one."""
_FINAL_METRICS = {FINAL + name: _ONLINE_METRICS[name] for name in (*_TRAJECTORY_ERRORS, "coverage")}
SETTLED = "settled_"
"""Marks a metric that leaves out the time from each kidnapping to its recovery."""
_SETTLED_METRICS = {SETTLED + name: ERROR_METRICS[name] for name in ("ate_rmse", "nees")}
_POSE_METRICS = _ONLINE_METRICS | RECOVERY_METRICS | _SETTLED_METRICS | _FINAL_METRICS
BEFORE_CLOSURE = "before_closure_"
"""Marks a metric of the trajectory as it stood when the first loop was found."""
_SLAM_METRICS = CLOSURE_METRICS | {
    BEFORE_CLOSURE + name: ERROR_METRICS[name]
    for name in ("ate_rmse", "aligned_ate_rmse", "drift", "rot_drift")
}
ONLINE = "online_"
"""Marks a metric of a map as it was built at the time. Without it, a metric is of the final map."""
_ONLINE_MAP_METRICS = {ONLINE + name: unit for name, unit in MAP_METRICS.items()}
_MAPPER_METRICS = MAP_METRICS | _ONLINE_MAP_METRICS | DISPARITY_METRICS
_LOCALIZER_METRICS = dict.fromkeys(PLACE_METRICS, "") | {MAP_SIZE: "MB"}
_UNITS = _POSE_METRICS | _SLAM_METRICS | _LOCALIZER_METRICS | _MAPPER_METRICS | COST_METRICS
_SHARES = {
    "coverage",
    "inside_3_sigma",
    "map_precision",
    "map_recall",
    "disparity_good",
    *PLACE_METRICS,
}
"""Those of which the ideal is 1."""
_HIGHER_IS_BETTER = {*_SHARES, "closures", "realtime_factor"}

MEANINGS = {
    "ate_rmse": "The root mean square distance from the true position",
    "ate_mean": "The mean of that distance",
    "ate_median": "Its median",
    "ate_max": "Its largest value",
    "aligned_ate_rmse": "ate_rmse after the best rigid fit",
    "posyaw_ate_rmse": "ate_rmse after the best fit of position and yaw",
    GPS_FIT: "The distance from the GPS track, after the best fit",
    "drift": "The position error per distance driven, by KITTI's method",
    "rot_drift": "The same for the rotation",
    "rpe": "The RMS error of the motion over scoring.rpe_distance",
    "heading_rmse": "The RMS error of the yaw",
    "lateral_rmse": "The RMS position error at right angles to the heading",
    "nees": "The squared error over the claimed variance. Near 1 is honest.",
    "inside_3_sigma": "The share of the time within three claimed sigmas",
    "coverage": "The share of the drive that was tracked",
    f"{FINAL}METRIC": "Any of the above, of the final trajectory",
    "velocity_rmse": "The RMS error of the velocity, in the body's axes",
    "max_jump": "The largest change of the position error from one pose to the next",
    "misleading_time": "The time spent beyond both scoring.misleading_distance and five sigmas",
    LATENCY: "The 95th percentile of the time from a pose's stamp to its hand-over",
    "recovery_time": "From a kidnapping until the estimate is right again",
    "recovery_distance": "The same as a distance",
    f"{SETTLED}METRIC": "ate_rmse or nees, without the time until it has recovered",
    "closures": "How often a SLAM system closed a loop or joined two maps",
    "false_closures": "How many of those the truth does not bear out",
    f"{BEFORE_CLOSURE}METRIC": "ate_rmse, aligned_ate_rmse or a drift, up to the first loop",
    "within_1_place": "The share of a localizer's answers at most one place from the right one",
    "within_3_places": "The same for three places",
    "within_5_places": "The same for five places",
    MAP_SIZE: "The size of the file of a localizer's map",
    "nis_STREAM": "An input's squared innovation over its variance. Near 1 is honest.",
    "rejected_STREAM": "The share of an input that a gate kept out",
    "map_precision": "The share of occupied voxels that lie on a true surface",
    "map_recall": "The share of the true surfaces that was mapped",
    "map_false_free": "The share of true obstacles' voxels that the map calls free",
    "map_error": "The distance between the map and the true surfaces",
    f"{ONLINE}METRIC": "Any of those four, of the map before it was rebuilt on final poses",
    "disparity_good": "The share of pixels with a disparity within 2 px of the truth",
    "disparity_wrong": "The share of disparities that are further off",
    "disparity_error": "The mean error of the good ones",
    "realtime_factor": "The drive's duration over the time spent in the estimator",
    "update_time_p99": "The 99th percentile of an update's compute time, on the slowest input",
}


def metrics_of(entry: Entry) -> list[str]:
    by_stream = [metric for names in innovation_metrics(entry).values() for metric in names]
    is_slam = entry.kind is not None and entry.kind.sparse_map is not Estimator.sparse_map
    own = [*_POSE_METRICS, *(_SLAM_METRICS if is_slam else ())]
    if entry.kind is not None and entry.kind.recognition is not Estimator.recognition:
        own += PLACE_METRICS
    if entry.is_localizer:
        own.append(MAP_SIZE)
    if isinstance(entry.settings, MapperSettings):
        is_stereo = entry.settings.sensor == "stereo"
        own = [name for name in _MAPPER_METRICS if is_stereo or name not in DISPARITY_METRICS]
    return [*own, *by_stream, *COST_METRICS]


def errors_under(prefix: str) -> list[str]:
    """The errors of poses that exist with this prefix."""
    return [prefix + name for name in ERROR_METRICS if prefix + name in _UNITS]


def innovation_metrics(entry: Entry) -> dict[str, tuple[str, str]]:
    """By input, if the estimator reports innovations: its NIS, and its share of rejections."""
    if entry.kind is None or entry.kind.innovations is Estimator.innovations:
        return {}
    return {name: (f"nis_{tidy_key(name)}", f"rejected_{tidy_key(name)}") for name in entry.inputs}


def in_table_order(metrics: set[str]) -> list[str]:
    by_stream = sorted(metrics - _UNITS.keys())
    own = [*_POSE_METRICS, *_SLAM_METRICS, *_LOCALIZER_METRICS]
    order = [*own, *by_stream, *_MAPPER_METRICS, *COST_METRICS]
    return [metric for metric in order if metric in metrics]


def unit_of(metric: str) -> str:
    return _UNITS.get(metric, "")


def heading_of(metric: str) -> str:
    return f"{metric} ({unit_of(metric)})" if unit_of(metric) else metric


def is_share(metric: str) -> bool:
    return plain_name(metric) in _SHARES


def is_ratio(metric: str) -> bool:
    """Whether it is a NEES or a NIS, which can be too high or too low."""
    return plain_name(metric) == "nees" or metric.startswith("nis_")


def badness(metric: str, value: float) -> float:
    """How far the value is from the ideal, at which this is 0."""
    if is_ratio(metric):
        return abs(math.log(value)) if value > 0.0 else math.inf
    if is_share(metric):
        return 1.0 - value
    return 1.0 / (1.0 + value) if plain_name(metric) in _HIGHER_IS_BETTER else max(value, 0.0)


def worst_value(metric: str) -> float:
    return 0.0 if plain_name(metric) in _HIGHER_IS_BETTER else math.inf


def plain_name(metric: str) -> str:
    for prefix in (FINAL, ONLINE, SETTLED, BEFORE_CLOSURE):
        metric = metric.removeprefix(prefix)
    return metric


def format_number(value: float) -> str:
    """To three figures."""
    return f"{value:.0f}" if abs(value) >= 100.0 else f"{value:#.3g}".removesuffix(".")


def format_value(metric: str, value: float) -> str:
    if metric in CLOSURE_METRICS:
        return f"{value:g}"
    return f"{format_number(value)} {unit_of(metric)}".strip()

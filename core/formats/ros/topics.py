"""Chooses each sensor's topics, and finds stereo pairs and their CameraInfo by name."""

import re
from collections.abc import Sequence

from trailbed.core.errors import InputError, unknown
from trailbed.core.formats import rig_file
from trailbed.core.formats.rig_file import CameraSource, LogSource, RigError, StereoSource
from trailbed.core.formats.ros.bag import Bag, absolute_topic
from trailbed.core.formats.ros.decoding import IMAGE_TYPES, is_camera_image
from trailbed.core.formats.yaml_document import KeyPath

# The ground truth of an export.
TRUE_POSE_TOPIC = "/truth"
TRUE_ODOMETRY_TOPIC = "/truth/odometry"
TRUE_BIAS_TOPICS = ("/truth/gyro_bias", "/truth/accelerometer_bias")

_MESSAGE_TYPES: dict[type[LogSource], tuple[str, ...]] = {
    rig_file.ImuSource: ("Imu",),
    rig_file.WheelSource: ("Odometry", "TwistStamped", "TwistWithCovarianceStamped"),
    rig_file.GpsSource: ("NavSatFix",),
    rig_file.PoseSource: ("Odometry", "PoseStamped", "PoseWithCovarianceStamped"),
    CameraSource: IMAGE_TYPES,
    StereoSource: IMAGE_TYPES,
    rig_file.LidarSource: ("PointCloud2",),
}
# The message types of a source's further topics, by their keys.
_COMPANIONS = {
    "right": IMAGE_TYPES,
    "info": ("CameraInfo",),
    "right_info": ("CameraInfo",),
    "steering": ("JointState",),
}
# These have the right type, but are commands, velocities in the world frame, truth or depth.
_EXCLUDED: dict[type[LogSource], str] = {
    rig_file.WheelSource: f"cmd_vel|fix_vel|gps|gnss|ublox|navsat|^{TRUE_ODOMETRY_TOPIC}$",
    rig_file.LidarSource: "depth",
}
_NOT_A_CAMERA = re.compile("depth|disparity|confidence|segment|mask|debug|ouster|os_cloud_node")
_SIDES = (("left", "right"), ("cam0", "cam1"), ("infra1", "infra2"), ("fisheye1", "fisheye2"))
# kitti2bag calls its rectified images raw.
_RECTIFIED = re.compile(r"(\b|_)rect|^/kitti/camera_", re.IGNORECASE)
_MAX_LISTED = 20


def choose_topics(
    bag: Bag, rig: rig_file.RecordedRig, notes: list[str]
) -> dict[KeyPath, LogSource]:
    """Return the sources with their topics. One that neither rig nor bag has is left out."""
    sources = {keys: _with_exact_names(bag, keys, source) for keys, source in rig.sources.items()}
    taken = {topic for source in sources.values() for topic in source.topics}
    chosen, ambiguous = dict[KeyPath, LogSource](), dict[str, list[str]]()
    for keys, source in sources.items():
        free = [source.topic] if source.topic else _candidates(bag, keys, source, taken)
        has_stereo = ("stereo",) in chosen or "stereo" in ambiguous
        if len(free) > 1 and keys == ("camera",) and has_stereo:
            listed = ", ".join(free)
            notes.append(f'These are read only if a rig lists them as "cameras": {listed}.')
        elif len(free) > 1:
            ambiguous[str(keys[0])] = free
        elif free:
            chosen[keys] = _with_companions(bag, keys, source, free[0])
            taken.update(chosen[keys].topics)
        elif source.model_fields_set:
            hint = _topic_hint(bag, _MESSAGE_TYPES[type(source)], source.label)
            raise RigError(f"no topic is left for it. {hint}", bag.path, keys)
    if ambiguous:
        raise InputError(_explain_ambiguity(bag, ambiguous), bag.path)
    if not chosen:
        problem = "has no topic for a sensor that the rig allows"
        raise InputError(f"{problem}. It has:\n{_listing(bag, list(bag.topics))}", bag.path)
    return chosen


def _candidates(bag: Bag, keys: KeyPath, source: LogSource, taken: set[str]) -> list[str]:
    types = _MESSAGE_TYPES[type(source)]
    if len(keys) > 1 or isinstance(source, rig_file.PoseSource):
        raise RigError(f'needs a "topic". {_topic_hint(bag, types, source.label)}', bag.path, keys)
    excluded = re.compile(_EXCLUDED.get(type(source), "^$"), re.IGNORECASE)
    free = [t for t in bag.topics_of_type(*types) if t not in taken and not excluded.search(t)]
    if isinstance(source, StereoSource):
        free = [topic for topic in free if _is_calibrated_pair(bag, topic)]
    return [t for t in free if not isinstance(source, CameraSource) or _is_camera(bag, t)]


def _is_camera(bag: Bag, topic: str) -> bool:
    """Detect a camera's topic. If it is recorded twice, only the uncompressed one counts."""
    is_copy = topic.endswith("/compressed") and topic.removesuffix("/compressed") in bag.topics
    if is_copy or _NOT_A_CAMERA.search(topic.lower()):
        return False
    return is_camera_image(bag.first_message(topic))


def _is_calibrated_pair(bag: Bag, left: str) -> bool:
    if (right := _right_topic(bag, left)) is None:
        return False
    return len({_info_topic(bag, left), _info_topic(bag, right)} - {None}) == 2


def _right_topic(bag: Bag, left: str) -> str | None:
    names = (left.replace(*sides) for sides in _SIDES)
    return next((name for name in names if name != left and name in bag.topics), None)


def _info_topic(bag: Bag, images: str) -> str | None:
    """Find the CameraInfo in the nearest namespace above the images that has one."""
    infos, namespace = bag.topics_of_type("CameraInfo"), images
    while namespace:
        namespace = namespace.rpartition("/")[0]
        beside = [name for name in infos if name.rpartition("/")[0] == namespace]
        if len(beside) > 1:
            stem = images.rpartition("image")[0]
            beside = [name for name in beside if name == f"{stem}camera_info"]
        if beside:
            return beside[0]
    return None


def _with_companions(bag: Bag, keys: KeyPath, source: LogSource, topic: str) -> LogSource:
    found: dict[str, object] = {"topic": topic}
    if isinstance(source, CameraSource):
        found["info"] = source.info or _info_topic(bag, topic)
        by_name = bool(_RECTIFIED.search(topic))
        found["rectified"] = by_name if source.rectified is None else source.rectified
    if isinstance(source, StereoSource):
        found["right"] = right = source.right or _right_topic(bag, topic)
        found["right_info"] = source.right_info or (right and _info_topic(bag, right))
        for key in ("right", "info", "right_info"):
            if found[key] is None:
                hint = _topic_hint(bag, _COMPANIONS[key], "that")
                raise RigError(f'needs a topic as its "{key}". {hint}', bag.path, keys)
    return source.model_copy(update=found)


def _with_exact_names(bag: Bag, keys: KeyPath, source: LogSource) -> LogSource:
    """Check the topics that the rig names, and spell them as the bag does."""
    match source:
        case rig_file.TabularSource() if source.file or source.columns or "time" in source.units:
            raise RigError("describes a text file, and this is a bag", bag.path, keys)
    names = {
        key: _exact_name(bag, (*keys, key), written, types, source.label)
        for key, types in {"topic": _MESSAGE_TYPES[type(source)], **_COMPANIONS}.items()
        if (written := getattr(source, key, None)) is not None
    }
    return source.model_copy(update=names)


def _exact_name(bag: Bag, keys: KeyPath, written: str, types: Sequence[str], label: str) -> str:
    topic, fitting = absolute_topic(written), bag.topics_of_type(*types)
    alike, hint = [t for t in fitting if t.lower() == topic.lower()], _topic_hint(bag, types, label)
    if topic in fitting:
        return topic
    if topic in bag.topics:
        raise RigError(f"{topic} holds {bag.topics[topic].message_type}. {hint}", bag.path, keys)
    if len(alike) == 1:
        return alike[0]
    problem = unknown("topic", written, fitting) + ("" if fitting else f" {hint}")
    raise RigError(problem, bag.path, keys)


def _topic_hint(bag: Bag, types: Sequence[str], label: str) -> str:
    if fitting := bag.topics_of_type(*types):
        return f"For {label}, the bag has {', '.join(fitting[:_MAX_LISTED])}."
    return f"The bag has no messages of type {' or '.join(types)}."


def _explain_ambiguity(bag: Bag, ambiguous: dict[str, list[str]]) -> str:
    lines = [f'several topics could be "{n}":\n{_listing(bag, t)}' for n, t in ambiguous.items()]
    lines.append("Choose in a file for --rig, where null leaves a sensor out:")
    lines += [f"  {name}: {{topic: {topics[0]}}}" for name, topics in ambiguous.items()]
    options = [f"--set rig.{name}.topic={topics[0]}" for name, topics in ambiguous.items()]
    return "\n".join([*lines, f"or with {' '.join(options)}"])


def _listing(bag: Bag, names: Sequence[str]) -> str:
    lines = ["  {} ({}, {:,} messages)".format(n, *bag.topics[n]) for n in names[:_MAX_LISTED]]
    return "\n".join(lines + ["  ..."] * (len(names) > _MAX_LISTED))

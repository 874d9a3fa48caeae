"""Which topics each of a rig's sources is read from."""

import re
from collections.abc import Sequence

from trailbed.core.errors import InputError, unknown
from trailbed.core.formats.bags.bag import Bag
from trailbed.core.formats.bags.camera_topics import IMAGE_TYPES, info_of, pictures, right_of
from trailbed.core.formats.bags.ground_truth import ODOMETRY_TOPIC
from trailbed.core.formats.bags.storage import absolute
from trailbed.core.formats.rig_file import RecordedRig, RigError
from trailbed.core.formats.rig_sources import (
    CameraSource,
    GpsSource,
    ImuSource,
    LidarSource,
    PoseSource,
    Source,
    StereoSource,
    TabularSource,
    WheelSource,
)
from trailbed.core.formats.yaml_document import Place

_MESSAGE_TYPES: dict[type[Source], tuple[str, ...]] = {
    ImuSource: ("Imu",),
    WheelSource: ("Odometry", "TwistStamped", "TwistWithCovarianceStamped"),
    GpsSource: ("NavSatFix",),
    PoseSource: ("Odometry", "PoseStamped", "PoseWithCovarianceStamped"),
    CameraSource: IMAGE_TYPES,
    StereoSource: IMAGE_TYPES,
    LidarSource: ("PointCloud2",),
}
_COMPANIONS = {
    "right": IMAGE_TYPES,
    "info": ("CameraInfo",),
    "right_info": ("CameraInfo",),
    "steering": ("JointState",),
}
"""The keys of further topics, and their types."""
_NOT_WHAT_IT_SEEMS: dict[type[Source], str] = {
    WheelSource: f"cmd_vel|fix_vel|gps|gnss|ublox|navsat|^{ODOMETRY_TOPIC}$",
    LidarSource: "depth",
}
"""A command, a receiver's velocity in the world's axes, an export's truth, and a depth cloud."""
_RECTIFIED = re.compile(r"(\b|_)rect|^/kitti/camera_", re.IGNORECASE)
"""kitti2bag calls its rectified images raw."""
_MOST_TOPICS_LISTED = 20


def choose_topics(bag: Bag, rig: RecordedRig, notes: list[str]) -> dict[Place, Source]:
    """A sensor that the rig does not mention and the bag does not have is left out."""
    sources = {place: _checked(bag, place, source) for place, source in rig.sources.items()}
    taken = {topic for source in sources.values() for topic in source.topics}
    chosen, ambiguous = dict[Place, Source](), dict[str, list[str]]()
    for place, source in sources.items():
        free = [source.topic] if source.topic else _candidates(bag, place, source, taken)
        if (
            place == ("camera",)
            and len(free) > 1
            and (("stereo",) in chosen or ambiguous.get("stereo"))
        ):
            notes.append(
                f'These are read only if a rig lists them as "cameras": {", ".join(free)}.'
            )
        elif len(free) > 1:
            ambiguous[str(place[0])] = free
        elif free:
            chosen[place] = _with_companions(
                bag, place, source.model_copy(update={"topic": free[0]})
            )
            taken.update(chosen[place].topics)
        elif source.model_fields_set:
            offer = _offer(bag, _MESSAGE_TYPES[type(source)], source.label)
            raise RigError(f"no topic is left for it. {offer}", bag.path, place)
    if ambiguous:
        raise InputError(_how_to_settle(bag, ambiguous), bag.path)
    if not chosen:
        problem = "has no topic for a sensor that the rig allows"
        raise InputError(f"{problem}. It has:\n{_table(bag, list(bag.topics))}", bag.path)
    return chosen


def _candidates(bag: Bag, place: Place, source: Source, taken: set[str]) -> list[str]:
    types = _MESSAGE_TYPES[type(source)]
    if len(place) > 1 or isinstance(source, PoseSource):
        raise RigError(f'needs a "topic". {_offer(bag, types, source.label)}', bag.path, place)
    fitting = pictures(bag) if isinstance(source, CameraSource) else _fitting(bag, types)
    if isinstance(source, StereoSource):
        pairs = ((left, right_of(bag, left)) for left in fitting)
        fitting = [left for left, right in pairs if right and _are_calibrated(bag, left, right)]
    mistaken = _NOT_WHAT_IT_SEEMS.get(type(source), "^$")
    return [
        topic for topic in fitting if topic not in taken and not re.search(mistaken, topic.lower())
    ]


def _are_calibrated(bag: Bag, left: str, right: str) -> bool:
    return len({info_of(bag, left), info_of(bag, right)} - {None}) == 2


def _with_companions(bag: Bag, place: Place, source: Source) -> Source:
    found: dict[str, object] = {}
    if isinstance(source, CameraSource):
        found["info"] = source.info or info_of(bag, source.where)
        says_so = bool(_RECTIFIED.search(source.where))
        found["rectified"] = says_so if source.rectified is None else source.rectified
    if isinstance(source, StereoSource):
        found["right"] = right = source.right or right_of(bag, source.where)
        found["right_info"] = source.right_info or (right and info_of(bag, right))
        for key in ("right", "info", "right_info"):
            if found[key] is None:
                offer = _offer(bag, _COMPANIONS[key], "that")
                raise RigError(f'needs a topic as its "{key}". {offer}', bag.path, place)
    return source.model_copy(update=found)


def _checked(bag: Bag, place: Place, source: Source) -> Source:
    """With the topics that it names as the bag spells them."""
    if isinstance(source, TabularSource) and (
        source.file or source.columns or "time" in source.units
    ):
        raise RigError("describes a text file, and this is a bag", bag.path, place)
    kinds = {"topic": _MESSAGE_TYPES[type(source)], **_COMPANIONS}
    spelt = {
        key: _spelling(bag, (*place, key), written, types, source.label)
        for key, types in kinds.items()
        if (written := getattr(source, key, None)) is not None
    }
    return source.model_copy(update=spelt)


def _spelling(bag: Bag, place: Place, written: str, types: Sequence[str], label: str) -> str:
    topic, fitting, offer = absolute(written), _fitting(bag, types), _offer(bag, types, label)
    alike = [name for name in fitting if name.lower() == topic.lower()]
    if topic in fitting:
        return topic
    if topic in bag.topics:
        problem = f"{topic} holds {bag.topics[topic].message_type}. {offer}"
    elif len(alike) == 1:
        return alike[0]
    else:
        problem = unknown("topic", written, fitting) + ("" if fitting else f" {offer}")
    raise RigError(problem, bag.path, place)


def _fitting(bag: Bag, types: Sequence[str]) -> list[str]:
    return [name for name, topic in bag.topics.items() if topic.message_type in types]


def _offer(bag: Bag, types: Sequence[str], label: str) -> str:
    if fitting := _fitting(bag, types):
        return f"For {label}, the bag has {', '.join(fitting[:_MOST_TOPICS_LISTED])}."
    return f"The bag has no messages of type {' or '.join(types)}."


def _how_to_settle(bag: Bag, ambiguous: dict[str, list[str]]) -> str:
    lines = []
    for name, topics in ambiguous.items():
        lines += [f'several topics could be "{name}":', _table(bag, topics)]
    lines.append("Choose in a file for --rig, where null leaves a sensor out:")
    lines += [f"  {name}: {{topic: {topics[0]}}}" for name, topics in ambiguous.items()]
    options = [f"--set rig.{name}.topic={topics[0]}" for name, topics in ambiguous.items()]
    return "\n".join([*lines, f"or with {' '.join(options)}"])


def _table(bag: Bag, names: Sequence[str]) -> str:
    lines = [
        f"  {name} ({bag.topics[name].message_type}, {bag.topics[name].messages:,} messages)"
        for name in names[:_MOST_TOPICS_LISTED]
    ]
    return "\n".join(lines + ["  ..."] * (len(names) > _MOST_TOPICS_LISTED))

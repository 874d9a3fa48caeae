"""Opens a bag with `rosbags`, decodes its topics to arrays, and seeks to single messages."""

import threading
from array import array
from collections.abc import Collection, Generator, Iterator
from contextlib import closing, contextmanager
from functools import cache, lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from trailbed.core.arrays import Floats, Stamps, read_only
from trailbed.core.errors import InputError
from trailbed.core.formats.files import FileVersions, list_folder, read_start, versions_of
from trailbed.core.formats.ros.decoding import ROW_DECODERS, frame_of
from trailbed.core.formats.ros.tf_tree import TfTree
from trailbed.core.time import NANOSECONDS

MAX_MESSAGES = 20_000_000  # on the topics that are read: more than a day of a 200 Hz IMU
_ROS1_MAGIC = b"#ROSBAG V"
_ROS2_MAGIC = {".mcap": b"\x89MCAP", ".db3": b"SQLite format 3"}
_TRANSFORM_TYPES = ("tf2_msgs/msg/TFMessage", "tf/msg/tfMessage")
_CACHED_MESSAGES = 6  # because threads ask for them slightly out of order


class TopicInfo(NamedTuple):
    """A topic's entry in the index of a bag."""

    message_type: str  # without its package if that is one of ROS's own, as in "Imu"
    messages: int


class TopicLog(NamedTuple):
    """One topic's decoded messages, in the order in which they were received."""

    frame: str
    stamps: Stamps  # from their headers
    received: Stamps
    rows: Floats  # (N, columns), as `decoding` lays them out


class Bag:
    """A bag's index of topics, and those topics that have been decoded so far."""

    def __init__(self, path: Path) -> None:
        self.path, self.logs, self.tf = path, dict[str, TopicLog](), TfTree()
        self._decoded, topics = set[str](), dict[str, TopicInfo]()
        with _open_reader(path) as reader:
            for connection in filter(lambda each: each.msgcount, reader.connections):
                name, kind = _topic_and_type(connection)
                if (known := topics.get(name, TopicInfo(kind, 0))).message_type == kind:
                    topics[name] = TopicInfo(kind, known.messages + connection.msgcount)
        if not topics:
            raise InputError("holds no messages", path)
        self.topics = dict(sorted(topics.items()))

    def topics_of_type(self, *types: str) -> list[str]:
        return [name for name, topic in self.topics.items() if topic.message_type in types]

    def transform_topics(self, name: str) -> list[str]:
        """List the transform topics called `name`, in any namespace."""
        return [topic for topic in self.topics_of_type("TFMessage") if topic.endswith(f"/{name}")]

    def first_message(self, topic: str) -> Any:
        with closing(read_messages(self.path, [(topic, self.topics[topic].message_type)])) as found:
            for _, _, message in found:
                return message
        raise self._no_messages(topic)

    def decode(self, topics: Collection[str]) -> None:
        """Add topics to `logs`, or to `tf` if they hold transforms, in one pass over the bag."""
        types = {topic: self.topics[topic].message_type for topic in {*topics} - self._decoded}
        if not types:
            return
        if (count := sum(self.topics[topic].messages for topic in types)) > MAX_MESSAGES:
            problem = f"has {count:,} messages to read, and the limit is {MAX_MESSAGES:,}"
            raise InputError(f"{problem}. Split it.", self.path)
        logs = {topic: _LogBuilder(kind) for topic, kind in types.items() if kind in ROW_DECODERS}
        for topic, received, message in read_messages(self.path, types.items()):
            if topic in logs:
                logs[topic].add(received, message)
            else:
                self.tf.add(message, is_static=topic.endswith("/tf_static"))
        for topic, log in logs.items():
            if not log.stamps:
                raise self._no_messages(topic)
            self.logs[topic] = log.finish()
        self._decoded.update(types)

    def _no_messages(self, topic: str) -> InputError:
        problem = f"is damaged: its index lists messages on {topic}, but there are none"
        return InputError(problem, self.path)


class MessageCursor:
    """Reads a decoded topic's messages by index, from any thread. It is fast in rising order."""

    def __init__(self, bag: Bag, topic: str) -> None:
        self._path, self._wanted = bag.path, [(topic, bag.topics[topic].message_type)]
        self._received, self._next = bag.logs[topic].received, 0
        self._lock, self._recent = threading.Lock(), dict[int, Any]()
        self._messages: Generator[Any, int | None] | None = None

    def message(self, index: int) -> Any:
        with self._lock:
            try:
                return self._recent[index] if index in self._recent else self._read(index)
            except BaseException:
                self._messages = None
                raise

    def _read(self, index: int) -> Any:
        start = None
        if self._messages is None or not 0 <= index - self._next <= _CACHED_MESSAGES:
            start = int(self._received[index])
            self._next = int(self._received.searchsorted(start))
        if self._messages is None:
            self._messages = _seekable_messages(self._path, self._wanted)
            next(self._messages)
        while self._next <= index:
            self._recent[self._next], start = self._messages.send(start), None
            self._next += 1
            if len(self._recent) > _CACHED_MESSAGES:
                del self._recent[next(iter(self._recent))]
        return self._recent[index]


class _LogBuilder:
    def __init__(self, message_type: str) -> None:
        self.message_type, self.frame = message_type, ""
        self.stamps, self.received, self.values = array("q"), array("q"), array("d")

    def add(self, received: int, message: Any) -> None:
        self.frame = self.frame or frame_of(message, self.message_type)
        self.stamps.append(message.header.stamp.sec * NANOSECONDS + message.header.stamp.nanosec)
        # MCAP's times are unsigned, so a damaged one may not fit.
        self.received.append(min(received, 2**62))
        self.values.extend(ROW_DECODERS[self.message_type](message))

    def finish(self) -> TopicLog:
        times = (read_only(np.frombuffer(each, np.int64)) for each in (self.stamps, self.received))
        rows = read_only(np.frombuffer(self.values).reshape(len(self.stamps), -1))
        return TopicLog(self.frame, next(times), next(times), rows)


def is_bag(path: Path) -> bool:
    """Detect a bag by its name alone, so that a damaged bag is refused as such."""
    if path.is_dir():
        return (path / "metadata.yaml").is_file() and bool(_storage_files(path))
    is_ros1 = path.name.lower().endswith((".bag", ".bag.active"))
    return (is_ros1 or _is_ros2(path)) and path.is_file()


def open_bag(path: Path) -> Bag:
    """Open a bag, or reuse the last if it is unchanged: a run checks a bag before it plays it."""
    return _cached_bag(path, versions_of(_storage_files(path) if path.is_dir() else [path]))


def read_messages(
    path: Path, wanted: Collection[tuple[str, str]]
) -> Generator[tuple[str, int, Any]]:
    """Yield topic, receive time and message, for the `wanted` pairs of topic and type."""
    with _open_reader(path) as reader:
        yield from _deserialize(reader, path, wanted)


def absolute_topic(topic: str) -> str:
    """Add the leading slash that `rosbag record imu` leaves out."""
    return "/" + topic.strip().lstrip("/")


@lru_cache(maxsize=1)
def _cached_bag(path: Path, versions: FileVersions) -> Bag:
    return Bag(path)


def _storage_files(folder: Path) -> list[Path]:
    return [file for file in list_folder(folder) if _ROS2_MAGIC.keys() & {*file.suffixes}]


def _seekable_messages(
    path: Path, wanted: Collection[tuple[str, str]]
) -> Generator[Any, int | None]:
    """Yield messages in turn. Send it a receive time, the first time too, to seek there."""
    with _open_reader(path) as reader:
        start = yield None
        while True:
            for _, _, message in _deserialize(reader, path, wanted, start):
                if (start := (yield message)) is not None:
                    break
            else:
                raise EOFError("a message of its index is missing")


def _deserialize(
    reader: Any, path: Path, wanted: Collection[tuple[str, str]], start: int | None = None
) -> Iterator[tuple[str, int, Any]]:
    types = _standard_types(is_ros2 := _is_ros2(path))
    deserialize = types.deserialize_cdr if is_ros2 else types.deserialize_ros1
    connections = [each for each in reader.connections if _topic_and_type(each) in wanted]
    for connection, received, data in reader.messages(connections, start):
        yield absolute_topic(connection.topic), received, deserialize(data, connection.msgtype)


def _topic_and_type(connection: Any) -> tuple[str, str]:
    package, _, name = connection.msgtype.partition("/msg/")
    kind = name if package in ("sensor_msgs", "nav_msgs", "geometry_msgs") else connection.msgtype
    return absolute_topic(connection.topic), "TFMessage" if kind in _TRANSFORM_TYPES else kind


def _is_ros2(path: Path) -> bool:
    return path.is_dir() or path.suffix.lower() in _ROS2_MAGIC


@cache
def _standard_types(is_ros2: bool) -> Any:
    """The bag's own definitions may be absent, or broken for a type that is of no interest."""
    from rosbags.typesys import Stores, get_types_from_msg, get_typestore

    types = get_typestore(Stores.LATEST if is_ros2 else Stores.ROS1_NOETIC)
    for name in () if is_ros2 else _TRANSFORM_TYPES:
        types.register(get_types_from_msg("geometry_msgs/TransformStamped[] transforms", name))
    return types


@contextmanager
def _open_reader(path: Path) -> Iterator[Any]:
    from rosbags import rosbag1, rosbag2

    magic = _ROS2_MAGIC.get(path.suffix.lower(), _ROS1_MAGIC)
    if not path.is_dir() and (start := read_start(path, len(magic))) != magic:
        problem = f'is not a ROS bag: it does not begin as "{path.suffix}" files do'
        raise InputError(problem if start else "is empty", path)
    try:
        with rosbag2.Reader(path) if _is_ros2(path) else rosbag1.Reader(path) as reader:
            yield reader
    # Damage surfaces as whatever the parser, a decompressor or SQLite happens to raise.
    except Exception as error:
        raise InputError(_explain(error, path), path) from None


def _explain(error: Exception, path: Path) -> str:
    cause = " ".join(str(error).split())[:200].rstrip(".") or type(error).__name__
    if "encryption" in cause:
        return 'is encrypted. Run "rosbag decrypt" on it first.'
    if "not indexed" in cause:
        return 'has no index, as when a recording is cut off. Run "rosbag reindex" on it first.'
    if "not supported" in cause or "Unrecognized" in cause or isinstance(error, PermissionError):
        return f"cannot be read: {cause}"
    remedy = "ros2 bag reindex" if _is_ros2(path) else "rosbag reindex"
    remedy = "mcap recover" if path.suffix.lower() == ".mcap" else remedy
    return f'is cut short or damaged ({cause}). "{remedy}" may save what is left.'

"""Getting messages out of a bag. `rosbags` is not imported before it must be."""

import threading
from collections.abc import Collection, Generator, Iterator
from contextlib import closing, contextmanager
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from trailbed.core.arrays import Stamps
from trailbed.core.errors import InputError

if TYPE_CHECKING:
    from rosbags import rosbag1, rosbag2
    from rosbags.typesys.store import Typestore

_ROS1_MARK = b"#ROSBAG V"
_ROS2_MARKS = {".mcap": b"\x89MCAP", ".db3": b"SQLite format 3"}
_ROS1_TRANSFORMS = ("tf2_msgs/msg/TFMessage", "tf/msg/tfMessage")
_RECENT = 6
"""Messages that are kept, because threads ask for them slightly out of order."""


class Topic(NamedTuple):
    message_type: str
    """Without its package, if that is one of ROS's own, as in "Imu"."""
    messages: int


def is_bag(path: Path) -> bool:
    """By its name, so that a damaged bag is refused as such."""
    if path.is_dir():
        return (path / "metadata.yaml").is_file() and bool(storage_files(path))
    is_ros1 = path.name.lower().endswith((".bag", ".bag.active"))
    return (is_ros1 or path.suffix.lower() in _ROS2_MARKS) and path.is_file()


def storage_files(path: Path) -> list[Path]:
    if not path.is_dir():
        return [path]
    return sorted(file for file in path.iterdir() if _ROS2_MARKS.keys() & {*file.suffixes})


def list_topics(path: Path) -> dict[str, Topic]:
    """Those that have messages, by name."""
    topics: dict[str, Topic] = {}
    with _opened(path) as reader:
        for connection in reader.connections:
            if connection.msgcount:
                name, kind = absolute(connection.topic), _short(connection.msgtype)
                first = topics.get(name, Topic(kind, 0))
                if first.message_type == kind:
                    topics[name] = Topic(kind, first.messages + connection.msgcount)
    return dict(sorted(topics.items()))


def read_messages(
    path: Path, wanted: Collection[tuple[str, str]]
) -> Iterator[tuple[str, int, Any]]:
    """Topic, receive time and message, of the `wanted` pairs of topic and type, in one pass."""
    with _opened(path) as reader:
        yield from _decoded(reader, path, wanted)


class Cursor:
    """One topic's messages by their number, from any thread. It is quick in rising order."""

    def __init__(self, path: Path, topic: str, message_type: str, received: Stamps) -> None:
        self._path, self._wanted, self._received = path, [(topic, message_type)], received
        self._lock, self._recent = threading.Lock(), dict[int, Any]()
        self._next = 0
        self._messages: Generator[Any, int | None] | None = None

    def message(self, number: int) -> Any:
        with self._lock:
            try:
                return self._recent[number] if number in self._recent else self._read(number)
            except BaseException:
                self._messages = None
                raise

    def _read(self, number: int) -> Any:
        start = None
        if self._messages is None or not 0 <= number - self._next <= _RECENT:
            start = int(self._received[number])
            self._next = int(self._received.searchsorted(start))
        if self._messages is None:
            self._messages = _seekable(self._path, self._wanted)
            next(self._messages)
        while self._next <= number:
            self._recent[self._next], start = self._messages.send(start), None
            self._next += 1
            if len(self._recent) > _RECENT:
                del self._recent[next(iter(self._recent))]
        return self._recent[number]


def first_message(path: Path, topic: str, message_type: str) -> Any:
    with closing(_seekable(path, [(topic, message_type)])) as messages:
        next(messages)
        return messages.send(0)


def _seekable(path: Path, wanted: Collection[tuple[str, str]]) -> Generator[Any, int | None]:
    """The messages in turn. Send it a receive time, the first time too, to go on from there."""
    with _opened(path) as reader:
        start = yield None
        while True:
            for _, _, message in _decoded(reader, path, wanted, start):
                if (start := (yield message)) is not None:
                    break
            else:
                raise EOFError("a message of its index is missing")


def _decoded(
    reader: Any, path: Path, wanted: Collection[tuple[str, str]], start: int | None = None
) -> Iterator[tuple[str, int, Any]]:
    is_ros1 = not _is_ros2(path)
    types = _standard_types(is_ros1)
    decode = types.deserialize_ros1 if is_ros1 else types.deserialize_cdr
    connections = [
        connection
        for connection in reader.connections
        if (absolute(connection.topic), _short(connection.msgtype)) in wanted
    ]
    for connection, received, data in reader.messages(connections, start):
        yield absolute(connection.topic), received, decode(data, connection.msgtype)


def absolute(topic: str) -> str:
    """`rosbag record imu` leaves out the leading slash."""
    return "/" + topic.strip().lstrip("/")


def _short(message_type: str) -> str:
    if message_type in _ROS1_TRANSFORMS:
        return "TFMessage"
    package, _, name = message_type.partition("/msg/")
    return name if package in ("sensor_msgs", "nav_msgs", "geometry_msgs") else message_type


def _is_ros2(path: Path) -> bool:
    return path.is_dir() or path.suffix.lower() in _ROS2_MARKS


@cache
def _standard_types(is_ros1: bool) -> "Typestore":
    """The bag's own definitions may be absent, or broken for a type that is of no interest."""
    from rosbags.typesys import Stores, get_types_from_msg, get_typestore

    if not is_ros1:
        return get_typestore(Stores.LATEST)
    types = get_typestore(Stores.ROS1_NOETIC)
    for name in _ROS1_TRANSFORMS:
        types.register(get_types_from_msg("geometry_msgs/TransformStamped[] transforms", name))
    return types


@contextmanager
def _opened(path: Path) -> Iterator["rosbag1.Reader | rosbag2.Reader"]:
    from rosbags import rosbag1, rosbag2

    _check_mark(path)
    try:
        with rosbag2.Reader(path) if _is_ros2(path) else rosbag1.Reader(path) as reader:
            yield reader
    # Damage surfaces as whatever the parser, a decompressor or SQLite happens to raise.
    except Exception as error:
        raise InputError(_explain(error, path), path) from None


def _check_mark(path: Path) -> None:
    if path.is_dir():
        return
    try:
        with path.open("rb") as file:
            start = file.read(16)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}", path) from None
    if not start:
        raise InputError("is empty", path)
    if not start.startswith(_ROS2_MARKS.get(path.suffix.lower(), _ROS1_MARK)):
        raise InputError(f'is not a ROS bag: it does not begin as "{path.suffix}" files do', path)


def _explain(error: Exception, path: Path) -> str:
    cause = " ".join(str(error).split())[:200].rstrip(".") or type(error).__name__
    if "encryption" in cause:
        return 'is encrypted. Run "rosbag decrypt" on it first.'
    if "not indexed" in cause:
        return 'has no index, as when a recording is cut off. Run "rosbag reindex" on it first.'
    if "not supported" in cause or "Unrecognized" in cause or isinstance(error, PermissionError):
        return f"cannot be read: {cause}"
    if _is_ros2(path):
        remedy = "mcap recover" if path.suffix.lower() == ".mcap" else "ros2 bag reindex"
        return f'is cut short or damaged ({cause}). "{remedy}" may save what is left.'
    return f'is cut short or damaged ({cause}). "rosbag reindex" may save what is left.'

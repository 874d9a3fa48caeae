"""A bag's topics as arrays. Each is decoded once, however often the bag is opened in a row."""

from array import array
from collections.abc import Collection
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from trailbed.core.arrays import Floats, Stamps, read_only
from trailbed.core.errors import InputError
from trailbed.core.formats.bags.frames import FrameTree
from trailbed.core.formats.bags.messages import LAYOUTS, Layout, transform_row
from trailbed.core.formats.bags.storage import Cursor, list_topics, read_messages, storage_files
from trailbed.core.formats.file_versions import Versions, versions_of
from trailbed.core.time import NANOSECONDS

MAX_MESSAGES = 20_000_000
"""On the topics that are read: more than a day of a 200 Hz IMU."""


@dataclass(frozen=True, eq=False)
class Log:
    """One topic's messages, in the order in which they were received."""

    frame: str
    stamps: Stamps
    """From their headers."""
    received: Stamps
    rows: Floats
    """(N, columns), as `messages` lays them out"""


class Bag:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.topics = list_topics(path)
        if not self.topics:
            raise InputError("holds no messages", path)
        self.logs: dict[str, Log] = {}
        self.frames = FrameTree()
        self._decoded: set[str] = set()

    def transform_topics(self, name: str) -> list[str]:
        """Those called `name`, in any namespace."""
        return [
            topic
            for topic, found in self.topics.items()
            if found.message_type == "TFMessage" and topic.endswith(f"/{name}")
        ]

    def cursor(self, topic: str) -> Cursor:
        """On a topic that is among the `logs`."""
        return Cursor(self.path, topic, self.topics[topic].message_type, self.logs[topic].received)

    def decode(self, topics: Collection[str]) -> None:
        """Add these to `logs`, or to `frames` if they hold transforms."""
        types = {topic: self.topics[topic].message_type for topic in {*topics} - self._decoded}
        if not types:
            return
        count = sum(self.topics[topic].messages for topic in types)
        if count > MAX_MESSAGES:
            problem = (
                f"has {count:,} messages to read, and the limit is {MAX_MESSAGES:,}. Split it."
            )
            raise InputError(problem, self.path)

        logs = {name: _GrowingLog(LAYOUTS[kind]) for name, kind in types.items() if kind in LAYOUTS}
        for topic, received, message in read_messages(self.path, types.items()):
            if topic in logs:
                logs[topic].add(received, message)
                continue
            for link in message.transforms:
                row, is_static = transform_row(link.transform), topic.endswith("/tf_static")
                self.frames.add(link.header.frame_id, link.child_frame_id, row, is_static)
        for topic, log in logs.items():
            if not log.stamps:
                problem = f"is damaged: its index lists messages on {topic}, but there are none"
                raise InputError(problem, self.path)
            self.logs[topic] = log.finished()
        self._decoded.update(types)


def open_bag(path: Path) -> Bag:
    """The last one is kept until its files change, as a run checks a bag before it plays it."""
    return _kept_bag(path, versions_of(storage_files(path)))


@lru_cache(maxsize=1)
def _kept_bag(path: Path, versions: Versions) -> Bag:
    return Bag(path)


class _GrowingLog:
    def __init__(self, layout: Layout) -> None:
        self.layout, self.frame = layout, ""
        self.stamps, self.received, self.values = array("q"), array("q"), array("d")

    def add(self, received: int, message: Any) -> None:
        stamp = message.header.stamp
        self.frame = self.frame or self.layout.frame(message)
        self.stamps.append(stamp.sec * NANOSECONDS + stamp.nanosec)
        # MCAP's times are unsigned, so a damaged one may not fit.
        self.received.append(min(received, 2**62))
        self.values.extend(self.layout.row(message))

    def finished(self) -> Log:
        return Log(
            self.frame,
            read_only(np.frombuffer(self.stamps, np.int64)),
            read_only(np.frombuffer(self.received, np.int64)),
            read_only(np.frombuffer(self.values).reshape(len(self.stamps), -1)),
        )

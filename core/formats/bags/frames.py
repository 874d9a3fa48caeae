"""The part of a bag's tree of transforms that does not move."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from trailbed.core.formats.bags.messages import Row
from trailbed.core.formats.logs.rows import POSITION, QUATERNION
from trailbed.core.pose import Pose

_TOLERANCE = 1e-6
"""In metres and in a quaternion's parts, within which a repeated transform is the same."""


@dataclass
class _Link:
    parent: str
    row: tuple[float, ...]
    is_static: bool
    is_fixed: bool


class FrameTree:
    def __init__(self) -> None:
        self._links: dict[str, _Link] = {}
        """By child."""

    def add(self, parent: str, child: str, parent_from_child: Row, is_static: bool) -> None:
        """As in tf2, a static transform replaces the one before. Any other must never change."""
        parent, child, row = tidy_frame(parent), tidy_frame(child), tuple(parent_from_child)
        link = self._links.get(child)
        if link is None or is_static:
            is_valid = math.isfinite(sum(row)) and 0.5 < math.hypot(*row[QUATERNION]) < 2.0
            self._links[child] = _Link(parent, row, is_static, is_valid)
        elif link.is_fixed and not link.is_static:
            link.is_fixed = parent == link.parent and math.dist(row, link.row) < _TOLERANCE

    @property
    def names(self) -> set[str]:
        return {*self._links, *(link.parent for link in self._links.values())}

    def find(self, a: str, b: str) -> Pose | None:
        """`a_from_b`, if fixed links join them."""
        (top, top_from_a), (other_top, top_from_b) = self._top(a), self._top(b)
        return top_from_a.inverse() @ top_from_b if top == other_top else None

    def _top(self, frame: str) -> tuple[str, Pose]:
        """The highest frame to which `frame` is fixed, and that frame from it."""
        top, top_from_frame, passed = tidy_frame(frame), Pose.identity(), set()
        while top not in passed and (link := self._links.get(top)) and link.is_fixed:
            passed.add(top)
            rotation = Rotation.from_quat(link.row[QUATERNION]).as_matrix()
            top_from_frame = Pose(rotation, np.array(link.row[POSITION])) @ top_from_frame
            top = link.parent
        return top, top_from_frame


def tidy_frame(name: str) -> str:
    """tf2 ignores the leading slash that tf had."""
    return name.strip().lstrip("/")

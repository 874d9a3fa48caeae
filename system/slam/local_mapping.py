"""What follows each new keyframe: new points, fusing, local bundle adjustment and culling."""

from dataclasses import dataclass, field
from typing import Annotated

import numpy as np
from pydantic import Field

from trailbed.core.settings import Settings, Unit
from trailbed.system.slam.adjusting import adjust
from trailbed.system.slam.camera import StereoCamera
from trailbed.system.slam.disparity_offset import DisparityOffset
from trailbed.system.slam.fusing import fuse
from trailbed.system.slam.map import NO_POINT, Keyframe, Map, Matches
from trailbed.system.slam.triangulation import triangulate_between

_ITERATIONS = 2
_CLOSEST = 2
"""Neighbours with which a keyframe is triangulated and fused."""
_REDUNDANT_SHARE, _REDUNDANT_VIEWS = 0.9, 3
"""A keyframe may go if that many others see this share of its points (ORB-SLAM2)."""


class LocalMappingSettings(Settings):
    keyframes: Annotated[int, Unit("count")] = Field(
        8, ge=2, le=50, description="Keyframes in the local map (chosen)."
    )
    learn_offset: bool = Field(
        True, description="Whether a common offset of all disparities is estimated."
    )


@dataclass(frozen=True)
class LocalMapper:
    map: Map
    camera: StereoCamera
    settings: LocalMappingSettings
    offset: DisparityOffset = field(default_factory=DisparityOffset)

    def insert(self, keyframe: Keyframe, tracked: Matches) -> None:
        """Add a keyframe, and a point for each of its unmatched features that has a depth."""
        self.map.keyframes[keyframe.number] = keyframe
        self.map.link(keyframe, tracked)
        new = np.flatnonzero(keyframe.features.has_depth & (keyframe.points == NO_POINT))
        points_camera = self.camera.triangulate(keyframe.features.pixels[new])
        self.map.add_points(keyframe, new, keyframe.camera_from_map.inverse().apply(points_camera))

        closest = self.neighbours(keyframe)[:_CLOSEST]
        fuse(self.map, [keyframe], closest, self.camera)
        for neighbour in closest:
            triangulate_between(self.map, keyframe, neighbour, self.camera)
        self.adjust_round(keyframe)

    def neighbours(self, keyframe: Keyframe) -> list[Keyframe]:
        """Those that share points with it, most first."""
        return [
            each for each in self.map.covisible(keyframe.matches.points) if each is not keyframe
        ]

    def adjust_round(self, keyframe: Keyframe) -> None:
        """Local bundle adjustment. The less close neighbours and the oldest hold it in place."""
        count, group = self.settings.keyframes, [keyframe, *self.neighbours(keyframe)]
        free, fixed = group[: 2 * count // 3], group[2 * count // 3 : 3 * count // 2]
        oldest = min(free + fixed, key=lambda each: each.number)
        if oldest in free:
            free.remove(oldest)
            fixed.append(oldest)
        if free:
            adjusted = adjust(self.map, free, fixed, self.camera, _ITERATIONS)
            if self.settings.learn_offset:
                self.offset.learn(*adjusted, self.camera)

    def cull_points(self, keyframe: Keyframe) -> None:
        """Remove the points that it alone sees."""
        points, features = keyframe.matches
        self.map.unlink(keyframe, features[self.map.view_counts[points] < 2])

    def is_redundant(self, keyframe: Keyframe) -> bool:
        others = self.map.view_counts[keyframe.matches.points] - 1
        return bool(np.count_nonzero(others >= _REDUNDANT_VIEWS) > _REDUNDANT_SHARE * len(others))

"""Local mapping: triangulation, map point fusion, local bundle adjustment and culling."""

from collections.abc import Iterable, Sequence
from typing import Annotated

import numpy as np
from pydantic import Field

from trailbed.core.pose import Pose
from trailbed.core.settings import Settings, Unit
from trailbed.system.slam.disparity_offset import DisparityOffset
from trailbed.system.slam.map import NO_POINT, Keyframe, LocalMap, Map
from trailbed.system.slam.tracking import FINE_RADIUS, MAX_HAMMING, match_by_projection
from trailbed.system.vision.bundle_adjustment import adjust_bundle
from trailbed.system.vision.camera import StereoCamera
from trailbed.system.vision.matching import Matches, match_descriptors
from trailbed.system.vision.pnp import Correspondences
from trailbed.system.vision.reprojection import Bundle, Observations
from trailbed.system.vision.triangulation import triangulate_midpoint

_LOCAL_BA_ITERATIONS = 2
_CLOSEST = 2  # Neighbours with which a keyframe is fused and triangulated.
_MIN_PARALLAX = np.radians(1.0)
_REDUNDANT_SHARE = 0.9  # Of a keyframe's points (ORB-SLAM2).
_REDUNDANT_VIEWS = 3  # Other keyframes that observe each of those (ORB-SLAM2).


class LocalMappingSettings(Settings):
    """Configures local mapping."""

    keyframes: Annotated[int, Unit("count")] = Field(
        8, ge=2, le=50, description="Keyframes in the local map (chosen)."
    )
    learn_offset: bool = Field(
        True, description="Whether a common offset of all disparities is estimated."
    )


class LocalMapper:
    """Inserts keyframes into a map, and optimizes the map round them."""

    def __init__(self, slam_map: Map, camera: StereoCamera, settings: LocalMappingSettings) -> None:
        self.map, self.camera, self.settings = slam_map, camera, settings
        self.offset = DisparityOffset()

    def insert(self, keyframe: Keyframe, tracked: Matches) -> None:
        """Add a keyframe, and a point for each of its unmatched features that has a depth."""
        self.map.keyframes[keyframe.number] = keyframe
        self.map.link(keyframe, tracked)
        new = np.flatnonzero(keyframe.features.has_depth & (keyframe.points == NO_POINT))
        points_camera = self.camera.triangulate(keyframe.features.pixels[new])
        self.map.add_points(keyframe, new, keyframe.camera_from_map.inverse().apply(points_camera))

        closest = self.map.neighbours(keyframe)[:_CLOSEST]
        self.fuse([keyframe], closest)
        for neighbour in closest:
            self._triangulate(keyframe, neighbour)
        self.local_bundle_adjustment(keyframe)

    def fuse(self, sources: Sequence[Keyframe], targets: Iterable[Keyframe]) -> None:
        """Match the points of `sources` in each target. Of duplicates, the more observed stays."""
        for target in targets:
            local, pose = self.map.local_map(sources, target.centre), target.camera_from_map
            is_missing = ~np.isin(local.points, target.points)
            local = LocalMap._make(column[is_missing] for column in local)
            features = target.features
            found, seen = match_by_projection(local, features, pose, self.camera, FINE_RADIUS)
            matched = Correspondences.of(local.positions[found], features, seen)
            matches = Matches(local.points[found], seen).select(matched.inliers(pose, self.camera))
            existing = target.points[matches.features]
            self.map.link(target, matches.select(existing == NO_POINT))
            pairs = np.array([matches.points, existing])[:, existing != NO_POINT]
            counts = self.map.observations.counts[pairs]
            self.map.merge_points(*np.where(counts[0] >= counts[1], pairs, pairs[::-1]))

    def local_bundle_adjustment(self, keyframe: Keyframe) -> None:
        """Optimize a keyframe and its close neighbours. The others and the oldest are fixed."""
        count, group = self.settings.keyframes, [keyframe, *self.map.neighbours(keyframe)]
        free, fixed = group[: 2 * count // 3], group[2 * count // 3 : 3 * count // 2]
        oldest = min(free + fixed, key=lambda each: each.number)
        if oldest in free:
            free.remove(oldest)
            fixed.append(oldest)
        if free:
            adjusted = self.bundle_adjustment(free, fixed, _LOCAL_BA_ITERATIONS)
            if self.settings.learn_offset:
                self.offset.update(*adjusted, self.camera)

    def bundle_adjustment(
        self, free: Sequence[Keyframe], fixed: Sequence[Keyframe], iterations: int
    ) -> tuple[Bundle, Observations]:
        """Optimize the `free` keyframes and their points. Drop outliers, and return the rest."""
        keyframes = [*free, *fixed]
        observed = np.concatenate([keyframe.points for keyframe in keyframes])
        counts = [len(keyframe.points) for keyframe in keyframes]
        cameras, has_point = np.repeat(np.arange(len(keyframes)), counts), observed != NO_POINT
        # A point takes part if it is observed twice, and by a free keyframe.
        views = np.bincount(observed[has_point], minlength=1)
        is_local = np.zeros(len(views), bool)
        is_local[observed[has_point & (cameras < len(free))]] = True
        is_used = has_point & is_local[observed] & (views[observed] >= 2)
        used = np.flatnonzero(is_used)
        used = used[np.argsort(observed[used], kind="stable")]
        points, renumbered = np.unique(observed[used], return_inverse=True)
        pixels = np.concatenate([keyframe.features.pixels for keyframe in keyframes])
        scales = np.concatenate([keyframe.features.scales for keyframe in keyframes])
        seen = Observations(cameras[used], renumbered, pixels[used], scales[used])
        poses = np.array([keyframe.camera_from_map.matrix() for keyframe in keyframes])
        bundle = Bundle(poses, self.map.positions[points])
        is_free = np.arange(len(poses)) < len(free)

        bundle, is_inlier = adjust_bundle(bundle, seen, self.camera, is_free, iterations)

        self.map.move(free, map(Pose.from_matrix, bundle.cameras_from_map[is_free]))
        self.map.positions[points] = bundle.points
        is_used[used[is_inlier]] = False
        by_keyframe = np.split(is_used, np.cumsum(counts)[:-1])
        for keyframe, is_outlier in zip(keyframes, by_keyframe, strict=True):
            self.map.unlink(keyframe, np.flatnonzero(is_outlier))
        return bundle, seen.select(is_inlier)

    def cull_points(self, keyframe: Keyframe) -> None:
        """Remove the points that only this keyframe observes."""
        points, features = keyframe.matches
        self.map.unlink(keyframe, features[self.map.observations.counts[points] < 2])

    def is_redundant(self, keyframe: Keyframe) -> bool:
        others = self.map.observations.counts[keyframe.matches.points] - 1
        return bool(np.count_nonzero(others >= _REDUNDANT_VIEWS) > _REDUNDANT_SHARE * len(others))

    def _triangulate(self, new: Keyframe, old: Keyframe) -> None:
        """Create points from the monocular features that two keyframes share."""
        in_new, in_old = (np.flatnonzero(each.points == NO_POINT) for each in (new, old))
        queries = old.features.descriptors[in_old]
        pairs = match_descriptors(queries, new.features.select(in_new), MAX_HAMMING)
        views, rays = {new: in_new[pairs.features], old: in_old[pairs.points]}, []
        any_depth = self.camera.fx * self.camera.baseline
        for keyframe, seen in views.items():
            ray = self.camera.back_project(keyframe.features.pixels[seen], any_depth)
            ray = ray @ keyframe.camera_from_map.rotation
            rays.append(ray / np.linalg.norm(ray, axis=1, keepdims=True))
        positions = triangulate_midpoint(new.centre, rays[0], old.centre, rays[1])
        is_good = np.vecdot(*rays) < np.cos(_MIN_PARALLAX)
        for keyframe, seen in views.items():
            matched = Correspondences.of(positions, keyframe.features, seen)
            is_good &= matched.inliers(keyframe.camera_from_map, self.camera)
        points = self.map.add_points(old, views[old][is_good], positions[is_good])
        self.map.link(new, Matches(points, views[new][is_good]))

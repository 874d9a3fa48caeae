"""Each tracked frame's pose, kept relative to a keyframe so that it follows later corrections."""

from collections.abc import Container

from trailbed.core.pose import Pose
from trailbed.core.trajectory import Trajectory
from trailbed.system.slam.map import Keyframe


class FrameLog:
    def __init__(self) -> None:
        self._frames: dict[Keyframe, list[tuple[int, Pose]]] = {}
        """By anchor: stamps, and the camera from the anchor's."""

    def add(self, stamp: int, camera_from_map: Pose, anchor: Keyframe) -> None:
        relative = camera_from_map @ anchor.camera_from_map.inverse()
        self._frames.setdefault(anchor, []).append((stamp, relative))

    def anchors_any(self, keyframe: Keyframe) -> bool:
        return keyframe in self._frames

    def hand_over(self, culled: Keyframe, heir: Keyframe) -> None:
        for stamp, relative in self._frames.pop(culled, ()):
            self.add(stamp, relative @ culled.camera_from_map, heir)

    def trajectory(self, regions: Container[int] | None) -> Trajectory:
        """The map from the camera, for the frames in these regions, or in all."""
        poses = {
            stamp: (relative @ anchor.camera_from_map).inverse()
            for anchor, frames in self._frames.items()
            if regions is None or anchor.region in regions
            for stamp, relative in frames
        }
        stamps = sorted(poses)
        return Trajectory.from_poses(stamps, [poses[stamp] for stamp in stamps])

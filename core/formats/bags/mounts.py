"""Where each source sits on the body: as the rig says, or else as the bag's transforms do."""

from collections.abc import Mapping

from trailbed.core.formats.bags.bag import Bag
from trailbed.core.formats.bags.frames import tidy_frame
from trailbed.core.formats.rig_file import RecordedRig
from trailbed.core.formats.rig_sources import PoseSource, Source, WheelSource
from trailbed.core.formats.yaml_document import Place
from trailbed.core.pose import Pose
from trailbed.core.rotations import rpy_from_rotation


def place_sources(
    bag: Bag, rig: RecordedRig, sources: Mapping[Place, Source], notes: list[str]
) -> dict[Place, Source]:
    """The sources with all that is known of their mounts."""
    placed = {}
    for place, source in sources.items():
        frame, found = tidy_frame(bag.logs[source.where].frame), dict[str, object]()
        if source.position is None or source.orientation is None:
            mount = _body_from(frame, source, bag, rig.body_frame)
            if mount is not None:
                mount @= source.mount_from_sensor.inverse()
                found["position"] = source.position or _rounded(*mount.translation)
                found["orientation"] = source.orientation or _rounded(
                    *rpy_from_rotation(mount.rotation)
                )
            elif source.position is None and source.orientation is None:
                notes.append(_assumption(str(place[-1]), frame, rig.body_frame))
        placed[place] = source.model_copy(update=found)

    frames = bag.frames.names
    is_missed = any(source.position is None for source in placed.values())
    if is_missed and frames and tidy_frame(rig.body_frame) not in frames:
        notes.append(
            f'The transforms have no frame "{rig.body_frame}". Name the body\'s frame as '
            '"body_frame" in a rig file.'
        )
    return placed


def _body_from(frame: str, source: Source, bag: Bag, body: str) -> Pose | None:
    if not frame:
        return Pose.identity() if isinstance(source, PoseSource | WheelSource) else None
    if bag.frames.find(body, frame) is None:
        # Only now, because /tf often has more messages than all the sensors together.
        bag.decode(bag.transform_topics("tf"))
    return bag.frames.find(body, frame)


def _rounded(*values: float) -> tuple[float, ...]:
    """Without the rounding errors of chained transforms, as these are written out for people."""
    return tuple(round(float(value), 12) + 0.0 for value in values)


def _assumption(name: str, frame: str, body: str) -> str:
    lack = f"no fixed transform from {body} to {frame}" if frame else "no frame for it"
    return (
        f"\"{name}\" is taken to be at the body's origin, with the body's axes: the bag has "
        f'{lack}, and the rig no "position" or "orientation".'
    )

"""From the streams of a rig's sources to a recording."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from trailbed.core.calibration import GnssCalibration
from trailbed.core.errors import InputError
from trailbed.core.formats.rig_file import RecordedRig, RigError
from trailbed.core.formats.rig_sources import Source
from trailbed.core.formats.yaml_document import Place
from trailbed.core.geodesy import GeodeticOrigin
from trailbed.core.measurements import Estimate, GpsFix, Measurement
from trailbed.core.recording import Recording, Stream
from trailbed.core.trajectory import Trajectory


def assembled(
    path: Path,
    rig: RecordedRig,
    found: Mapping[Place, tuple[Source, Stream[Measurement]]],
    notes: list[str],
) -> tuple[Recording, RecordedRig]:
    """Also gives the rig with those sources, and with the origin."""
    streams = {}
    for place, (source, stream) in found.items():
        if len(stream):
            streams[str(place[-1])] = stream
        elif place == ("truth",):
            raise RigError(f"{source.where} holds no valid pose", path, place)
    if not streams:
        raise InputError(f"holds no usable measurement. {' '.join(notes)}", path)
    truth = _trajectory(streams.pop("truth")) if "truth" in streams else None
    origin = rig.origin or first_fix(streams)
    filled = rig.with_sources({place: source for place, (source, _) in found.items()})
    recording = Recording(streams, origin, truth, notes=tuple(dict.fromkeys(notes)))
    return recording, filled.model_copy(update={"origin": origin})


def first_fix(streams: Mapping[str, Stream[Measurement]]) -> GeodeticOrigin | None:
    for stream in streams.values():
        is_plain = type(stream.calibration) is GnssCalibration and len(stream) > 0
        if is_plain and isinstance(fix := stream.read(0), GpsFix):
            latitude, longitude, altitude = fix.latitude, fix.longitude, fix.altitude
            return GeodeticOrigin(latitude=latitude, longitude=longitude, altitude=altitude)
    return None


def _trajectory(stream: Stream[Measurement]) -> Trajectory:
    """Of several poses with one stamp, the first counts."""
    distinct = stream.select(np.append(True, np.diff(stream.stamps) > 0))
    poses = [said.pose for said in distinct if isinstance(said, Estimate) and said.pose]
    return Trajectory.from_poses(distinct.stamps, poses)

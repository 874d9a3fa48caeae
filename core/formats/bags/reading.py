"""A bag and a rig, as a recording."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from trailbed.core.arrays import Floats
from trailbed.core.formats.bags.bag import Bag, open_bag
from trailbed.core.formats.bags.clocks import Clock, Timing, synchronise
from trailbed.core.formats.bags.frame_streams import FrameStreams
from trailbed.core.formats.bags.ground_truth import bias_topics, read_biases, with_twists
from trailbed.core.formats.bags.messages import PLANAR_TWIST
from trailbed.core.formats.bags.mounts import place_sources
from trailbed.core.formats.bags.topics import choose_topics
from trailbed.core.formats.logs.assembly import assembled
from trailbed.core.formats.logs.streams import Samples, stream_of
from trailbed.core.formats.rig_file import RecordedRig
from trailbed.core.formats.rig_sources import CameraSource, LidarSource, StereoSource, WheelSource
from trailbed.core.recording import Recording


def read_bag(path: Path, rig: RecordedRig) -> tuple[Recording, RecordedRig]:
    """Also gives the rig with the topics, mounts and origin that were found in the bag."""
    bag, notes = open_bag(path), list[str]()
    sources = choose_topics(bag, rig, notes)
    topics = {topic: source for source in sources.values() for topic in source.topics}
    truth = sources.get(("truth",))
    biases = bias_topics(bag) if truth is not None and ("imu",) in sources else ()
    if truth is not None:
        topics |= dict.fromkeys(biases, truth)
    bag.decode([*topics, *bag.transform_topics("tf_static")])
    sources = place_sources(bag, rig, sources, notes)
    clocks = {
        topic: Clock(topic, bag.logs[topic], source.clock_offset)
        for topic, source in topics.items()
        if bag.topics[topic].message_type != "CameraInfo"
    }
    timings = synchronise(clocks, notes)

    frames, found = FrameStreams(bag, timings, notes), {}
    for place, source in sources.items():
        name, topic = str(place[-1]), source.where
        if isinstance(source, StereoSource):
            stream = frames.stereo(source)
        elif isinstance(source, CameraSource):
            stream = frames.camera(name, source)
        elif isinstance(source, LidarSource):
            source, stream = frames.lidar(name, source)
        else:
            rows = bag.logs[topic].rows
            if isinstance(source, WheelSource):
                rows = _wheel_rows(bag, source, timings)
            stream = stream_of(Samples.in_order(name, source, *timings[topic], rows, notes))
        found[place] = source, stream
    recording, rig = assembled(path, rig, found, notes)
    if recording.truth is not None:
        truth = sources["truth",]
        recording = replace(
            recording,
            truth=with_twists(recording.truth, bag, truth, timings[truth.where]),
            true_imu_biases=read_biases(bag, timings) if biases else None,
        )
    return recording, rig


def _wheel_rows(bag: Bag, source: WheelSource, timings: Mapping[str, Timing]) -> Floats:
    stamps, angles = timings[source.where].stamps, np.nan
    if source.steering is not None:
        joints, moments = bag.logs[source.steering].rows[:, 0], timings[source.steering].stamps
        known = np.argsort(moments, kind="stable")
        if len(known := known[np.isfinite(joints[known])]):
            angles = np.interp(stamps - stamps[0], moments[known] - stamps[0], joints[known])
    return np.column_stack(
        [bag.logs[source.where].rows[:, PLANAR_TWIST], np.broadcast_to(angles, len(stamps))]
    )

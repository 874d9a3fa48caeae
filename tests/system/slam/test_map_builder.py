import numpy as np

from tests.system.slam import ring, scene
from trailbed.core.calibration import Calibration
from trailbed.core.measurements import RtkPose
from trailbed.core.time import to_stamp
from trailbed.system.slam.map_builder import SlamMapBuilder, SlamMapSettings
from trailbed.system.slam.map_file import read_map


def test_no_keyframe_is_interpolated_between_the_two_ends_of_a_kidnapping(tmp_path):
    """Each frame lies halfway between two RTK poses."""
    builder = SlamMapBuilder(Calibration({"stereo": scene.STEREO}), SlamMapSettings())
    places = [*range(20), *range(60, 80)]
    for frame, place in enumerate(places):
        world_from_body = ring.world_from_camera(place + 0.5) @ builder.camera_from_body
        builder.update(RtkPose(to_stamp((frame + 0.5) / 10), world_from_body))
        builder.engine.step(to_stamp(frame / 10), ring.features(place, frame), None)
    builder.finish()
    builder.save_map(tmp_path / "map.npz")

    keyframes = read_map(tmp_path / "map.npz").map.keyframes.values()
    assert max(each.stamp for each in keyframes) > to_stamp(2)
    for each in keyframes:
        true = ring.world_from_camera(places[round(each.stamp / 1e8)])
        assert np.linalg.norm((each.camera_from_map @ true).translation) < 0.1

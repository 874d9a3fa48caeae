import numpy as np
import pytest

from tests.strategies import stamps_at
from trailbed.core.calibration import SensorCalibration
from trailbed.core.measurements import Measurement, StereoFrame
from trailbed.core.pose import Pose
from trailbed.core.recording import Recording, Stream


def stream(name, times, delay=0.0):
    stamps = stamps_at(times)
    calibration = SensorCalibration(body_from_sensor=Pose.identity(), rate=1.0)
    return Stream(
        calibration, stamps, lambda i: Measurement(int(stamps[i]), stream=name), round(delay * 1e9)
    )


def played(recording, names):
    return [(sample.stream, sample.stamp / 1e9) for sample in recording.play(names)]


def test_measurements_come_in_order_of_arrival():
    recording = Recording({"imu": stream("imu", [0, 1, 2]), "gps": stream("gps", [0, 1], 1.0)})
    expected = [("imu", 0), ("imu", 1), ("gps", 0), ("imu", 2), ("gps", 1)]
    assert played(recording, {"gps", "imu"}) == expected
    assert (recording.arrivals({"gps", "imu"}) / 1e9).tolist() == [0, 1, 1, 2, 2]


def test_nothing_is_played_of_no_streams():
    assert played(Recording({"imu": stream("imu", [0])}), ()) == played(Recording({}), ()) == []


def test_only_the_named_streams_and_the_kept_samples_are_played():
    kept = stream("imu", [0, 1, 2]).select(np.array([True, False, True]))
    recording = Recording({"imu": kept, "gps": stream("gps", [0])})
    assert played(recording, {"imu"}) == [("imu", 0), ("imu", 2)]


def test_shared_work_is_done_once_on_images_that_nobody_can_change():
    frame = StereoFrame(0, np.ones((2, 2), np.uint8), np.ones((2, 2), np.uint8))
    calls = []

    def brightness(left, right, gain):
        calls.append(gain)
        return gain * left.sum()

    assert [frame.shared(brightness, gain) for gain in (1, 2, 1)] == [4, 8, 4]
    assert calls == [1, 2]
    with pytest.raises(ValueError, match="read-only"):
        frame.left[0, 0] = 0

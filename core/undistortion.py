"""Removing lens distortion from a recording, so that estimators can rely on the pinhole model."""

from dataclasses import replace

import numpy as np

from trailbed.core.calibration import CameraCalibration
from trailbed.core.lens import Lens, remapping
from trailbed.core.measurements import CameraFrame, Measurement, StereoFrame
from trailbed.core.recording import Recording, Stream


def undistorted(recording: Recording) -> Recording:
    """Each camera keeps its `Pinhole`, so true depth images still fit its frames."""
    streams = dict(recording.streams)
    for name, stream in streams.items():
        if isinstance(lens := stream.calibration, CameraCalibration) and any(lens.distortion):
            streams[name] = _undistorted_stream(stream, lens)
    return replace(recording, streams=streams)


def _undistorted_stream(
    stream: Stream[Measurement], lens: CameraCalibration
) -> Stream[Measurement]:
    straightened = remapping(Lens(lens.camera, lens.distortion), np.eye(3), lens.camera)

    def read(index: int) -> Measurement:
        match frame := stream.read(index):
            case StereoFrame(left=left, right=right):
                return replace(frame, left=straightened(left), right=straightened(right))
            case CameraFrame(image=image):
                return replace(frame, image=straightened(image))
        return frame

    return replace(stream, calibration=replace(lens, distortion=(0.0,) * 4), read=read)

"""Signs that a real log and its rig do not mean what they are taken to mean."""

from collections.abc import Iterator
from typing import TypeVar

import numpy as np
from scipy.constants import g as standard_gravity

from trailbed.core.calibration import CameraCalibration, LidarCalibration
from trailbed.core.measurements import GpsFix, ImuSample, Measurement, WheelSample
from trailbed.core.recording import Recording, Stream

_SAMPLES = 500
"""Of each stream, spread evenly, that are looked at."""
_STEEPEST_TILT = np.radians(35.0)
"""Chosen: no ground vehicle leans this far for most of a drive."""
_FASTEST_TURN, _WIDEST_STEERING = 5.0, 1.6
"""rad/s and rad, chosen as beyond any ground vehicle."""
_FARTHEST_FIX = 10.0
"""m, chosen: fixes that usually lie farther from the truth are in another frame."""

Kind = TypeVar("Kind", bound=Measurement)


def doubts(recording: Recording) -> Iterator[str]:
    """A sentence for each."""
    for name, stream in recording.streams.items():
        if isinstance(stream.calibration, CameraCalibration):
            yield from _about_the_view(name, stream.calibration)
        if isinstance(stream.calibration, CameraCalibration | LidarCalibration):
            continue
        yield from _about_gravity(name, stream)
        yield from _about_angles(name, stream)
        yield from _about_the_truths_frame(name, stream, recording)


def _about_gravity(name: str, stream: Stream[Measurement]) -> Iterator[str]:
    forces = np.array([sample.specific_force for sample in _some(stream, ImuSample)])
    forces = forces[np.isfinite(forces).all(axis=-1)]
    if not forces.size:
        return
    up = stream.calibration.body_from_sensor.rotation @ np.median(forces, axis=0)
    strength = float(np.linalg.norm(up))
    if 0.7 < strength < 1.3:
        yield (
            f'"{name}" feels {strength:.2f}, so it seems to be in g and not in m/s^2. '
            'A rig file can say so, with "units: {accelerometer: g}".'
        )
    elif not 0.7 < strength / standard_gravity < 1.3:
        yield (
            f'"{name}" feels {strength:.2f} m/s^2, where gravity is {standard_gravity:.2f}. '
            "Its driver may use another unit, or take gravity out."
        )
    elif up[2] < strength * np.cos(_STEEPEST_TILT):
        axis = int(np.argmax(np.abs(up)))
        yield (
            f'By the accelerometers of "{name}", up is nearest to the body\'s '
            f"{'+' if up[axis] > 0 else '-'}{'xyz'[axis]} axis, "
            f"{np.degrees(np.arccos(up[2] / strength)):.0f} degrees from +z. Estimates will be "
            'wrong until a rig file gives its true "orientation".'
        )


def _about_angles(name: str, stream: Stream[Measurement]) -> Iterator[str]:
    wheels = _some(stream, WheelSample)
    sizes = {
        "gyro": [np.abs(each.angular_velocity).max() for each in _some(stream, ImuSample)],
        "yaw_rate": [abs(each.yaw_rate or 0.0) for each in wheels],
        "steering_angle": [abs(each.steering_angle or 0.0) for each in wheels],
    }
    for quantity, values in sizes.items():
        unit, limit = (
            ("deg", _WIDEST_STEERING) if quantity == "steering_angle" else ("deg/s", _FASTEST_TURN)
        )
        if values and (size := np.quantile(np.nan_to_num(values), 0.98)) > limit:
            yield (
                f'The {quantity} of "{name}" often reaches {size:.3g}, so it seems to be in '
                f'degrees. A rig file can say so, with "units: {{{quantity}: {unit}}}".'
            )
    fixes = _some(stream, GpsFix)
    if fixes and all(abs(f.latitude) <= np.pi / 2 and abs(f.longitude) <= np.pi for f in fixes):
        yield (
            f'The fixes of "{name}" lie in the Gulf of Guinea, so they seem to be in radians. '
            'A rig file can say so, with "units: {latitude: rad, longitude: rad}".'
        )


def _about_the_view(name: str, camera: CameraCalibration) -> Iterator[str]:
    if camera.body_from_sensor.rotation[2, 2] > np.cos(_STEEPEST_TILT):
        yield (
            f'"{name}" looks straight up, so its frame may be no optical frame. A rig file can '
            'give its "orientation", where [0, 0, 0] looks ahead.'
        )


def _about_the_truths_frame(
    name: str, stream: Stream[Measurement], recording: Recording
) -> Iterator[str]:
    truth, origin = recording.truth, recording.origin
    if truth is None or origin is None:
        return
    fixes = [
        fix for fix in _some(stream, GpsFix) if truth.stamps[0] <= fix.stamp <= truth.stamps[-1]
    ]
    if not fixes:
        return
    fixed = origin.to_world(np.array([fix.geodetic for fix in fixes]))
    true = truth.at(np.array([fix.stamp for fix in fixes])).positions
    apart = np.median(np.linalg.norm((fixed - true)[:, :2], axis=1))
    if apart > _FARTHEST_FIX:
        yield (
            f'The fixes of "{name}" lie about {apart:.0f} m from the truth, so its frame is not '
            'east, north and up at the rig\'s "origin". Judge estimators that use them by '
            "aligned_ate_rmse."
        )


def _some(stream: Stream[Measurement], kind: type[Kind]) -> list[Kind]:
    """Empty if the stream is of another kind."""
    if not len(stream) or not isinstance(stream.read(0), kind):
        return []
    spread = map(stream.read, range(0, len(stream), len(stream) // _SAMPLES + 1))
    return [sample for sample in spread if isinstance(sample, kind)]

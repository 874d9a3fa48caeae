"""Configuration of each input, and packing of its measurements into rows for the kernels."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from types import NoneType
from typing import Any

import numpy as np

from trailbed.core.arrays import Floats, Ints
from trailbed.core.calibration import (
    Calibration,
    GnssCalibration,
    ImuCalibration,
    PoseCalibration,
    WheelCalibration,
)
from trailbed.core.errors import InputError
from trailbed.core.geodesy import GeodeticOrigin
from trailbed.core.measurements import (
    Estimate,
    GpsFix,
    ImuSample,
    Measurement,
    RtkPose,
    WheelSample,
)
from trailbed.core.settings import SettingError
from trailbed.system.estimation.validation import Warn, usable_covariance
from trailbed.system.filters.generalized import settings, state
from trailbed.system.filters.generalized.settings import InputMode, InputSettings
from trailbed.system.filters.generalized.state import GNSS, POSES, VARIABLES, Input

OUT_OF_PLANE = np.isin(VARIABLES, ("z", "roll", "pitch", "vz", "wx", "wy"))
_MODES = dict(zip(InputMode, (state.ABSOLUTE, state.RELATIVE, state.DIFFERENTIAL), strict=True))
_TYPES = {
    ImuCalibration: settings.IMU_INPUT,
    WheelCalibration: settings.WHEEL_INPUT,
    GnssCalibration: settings.GNSS_INPUT,
    PoseCalibration: settings.POSE_INPUT,
    NoneType: settings.POSE_INPUT,  # Another estimator's stream has no calibration.
}

Pack = Callable[[Any], Sequence[float]]


def configure_input(
    record: Input,
    first: Measurement,
    given: InputSettings,
    calibration: Calibration,
    two_d: bool,
    warn: Warn,
) -> Pack:
    """Fill in an input's `record`, and return the function that packs its measurements."""
    stream, sensor = first.stream, calibration.sensors.get(first.stream)
    kind = next((kind for each, kind in _TYPES.items() if isinstance(sensor, each)), None)
    if kind is None or not isinstance(first, kind.measurement):
        problem = "cannot be fused: it is not an IMU, wheels, a GPS receiver or poses"
        raise InputError(problem, f"inputs.{stream}")
    try:
        given.check_against(kind)
    except SettingError as error:
        raise InputError(str(error), f"inputs.{stream}.{error.key_path[0]}") from None

    # A `PoseCalibration` does not say whether its poses are in the world frame.
    mode = given.mode or (InputMode.ABSOLUTE if isinstance(first, RtkPose) else kind.modes[0])
    stated = {name: value for name, value in given.variances.items() if value is not None}
    is_fused = np.isin(VARIABLES, given.variables or kind.variables) & ~(OUT_OF_PLANE & two_d)
    record["kind"], record["mode"] = kind.code, _MODES[mode]
    record["gate"], record["is_fused"] = given.gate or math.inf, is_fused
    record["variances"] = [{**kind.variances, **stated}.get(name, 0.0) for name in VARIABLES]
    if kind.code in (GNSS, POSES) and mode != InputMode.DIFFERENTIAL:
        record["uses_reported_variance"] = is_fused & ~np.isin(VARIABLES, list(stated))
    if missing := [name for name in _unmeasured(first) if is_fused[VARIABLES.index(name)]]:
        warn(f'"{stream}" does not measure {", ".join(missing)}, which is therefore not fused.')

    axes = np.flatnonzero(record["uses_reported_variance"])
    if kind.code == POSES:  # These are the body's poses already.
        return partial(_pack_pose, axes=axes, warn=warn)
    extrinsics = calibration.sensors[stream].body_from_sensor
    record["body_from_sensor"], record["lever_arm"] = extrinsics.rotation, extrinsics.translation
    if kind.code == GNSS:
        return partial(_pack_fix, origin=calibration.required_origin(), axes=axes, warn=warn)
    return _pack_imu if kind is settings.IMU_INPUT else _pack_wheels


def _unmeasured(sample: Measurement) -> tuple[str, ...]:
    """List the variables that a sample lacks, though other sensors of its type have them."""
    if isinstance(sample, ImuSample) and sample.attitude is None:
        return "roll", "pitch", "yaw"
    return ("wz",) if isinstance(sample, WheelSample) and sample.yaw_rate is None else ()


def _pack_imu(sample: ImuSample) -> Sequence[float]:
    row = sample.angular_velocity.tolist() + sample.specific_force.tolist()
    return row if sample.attitude is None else row + sample.attitude.tolist()


def _pack_wheels(sample: WheelSample) -> Sequence[float]:
    return (sample.speed,) if sample.yaw_rate is None else (sample.speed, sample.yaw_rate)


def _pack_fix(fix: GpsFix, origin: GeodeticOrigin, axes: Ints, warn: Warn) -> Sequence[float]:
    position = origin.to_world(fix.geodetic)
    return position.tolist() + _packed_covariance(fix.covariance, axes, fix.stream, warn)


def _pack_pose(estimate: Estimate, axes: Ints, warn: Warn) -> Sequence[float]:
    pose = estimate.tracked_pose
    if pose is None:
        return ()
    row = pose.translation.tolist() + pose.rotation.ravel().tolist()
    if not math.isfinite(sum(row)):
        return ()
    if estimate.covariance is None:
        return row
    return row + _packed_covariance(estimate.covariance, axes, estimate.stream, warn)


def _packed_covariance(reported: Floats, axes: Ints, stream: str, warn: Warn) -> list[float]:
    """Flatten a reported covariance, using none of its entries off the fused `axes`."""
    if len(axes) == 0:
        return []
    if len(axes) == len(reported):
        return usable_covariance(reported, stream, warn).ravel().tolist()
    packed, block = np.zeros(reported.shape), np.ix_(axes, axes)
    packed[block] = usable_covariance(reported[block], stream, warn)
    # A change of axes mixes the others in, so they get the largest variance of their block.
    largest = packed.diagonal().reshape(-1, 3).max(axis=1).repeat(3)
    np.fill_diagonal(packed, np.where(packed.diagonal() > 0.0, packed.diagonal(), largest))
    return packed.ravel().tolist()

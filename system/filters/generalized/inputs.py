"""Setting up an input when it first speaks, and packing its measurements for `readings`."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from trailbed.core.arrays import Floats, Ints
from trailbed.core.calibration import Calibration, SensorCalibration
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
from trailbed.system.filters.generalized.belief import ABSOLUTE, DIFFERENTIAL, RELATIVE, Input
from trailbed.system.filters.generalized.kinds import (
    GPS,
    IMU,
    KINDS,
    POSES,
    VARIABLES,
    WHEELS,
    Kind,
    Mode,
)
from trailbed.system.filters.generalized.settings import InputSettings
from trailbed.system.filters.reported_noise import usable_covariance

OUT_OF_PLANE = np.isin(VARIABLES, ("z", "roll", "pitch", "vz", "wx", "wy"))
_MODES = {Mode.ABSOLUTE: ABSOLUTE, Mode.RELATIVE: RELATIVE, Mode.DIFFERENTIAL: DIFFERENTIAL}

Pack = Callable[[Any], Sequence[float]]
Warn = Callable[[str], None]


def set_up(
    record: Input, first: Measurement, given: InputSettings, calibration: Calibration, two_d: bool
) -> Kind:
    """Fill in an input's `record`, now that its first measurement shows what kind it is."""
    kind = next((kind for kind in KINDS if isinstance(first, kind.measurement)), None)
    if kind is None:
        problem = "cannot be fused: it is not an IMU, wheels, a GPS receiver or poses"
        raise InputError(problem, f"inputs.{first.stream}")
    try:
        given.check_against(kind)
    except SettingError as error:
        raise InputError(str(error), f"inputs.{first.stream}.{error.place[0]}") from None

    mode = given.mode or (Mode.ABSOLUTE if isinstance(first, RtkPose) else kind.modes[0])
    stated = {name: value for name, value in given.variances.items() if value is not None}
    is_fused = np.isin(VARIABLES, given.variables or kind.variables) & ~(OUT_OF_PLANE & two_d)
    record["kind"], record["mode"], record["gate"] = kind.code, _MODES[mode], given.gate or math.inf
    record["variances"] = [{**kind.variances, **stated}.get(name, 0.0) for name in VARIABLES]
    record["is_fused"] = is_fused
    if kind in (GPS, POSES) and mode != Mode.DIFFERENTIAL:
        record["takes_reported"] = is_fused & ~np.isin(VARIABLES, list(stated))
    if kind != POSES:  # Those are of the body already.
        mount = calibration.sensor(first.stream, SensorCalibration).body_from_sensor
        record["body_from_sensor"], record["lever_arm"] = mount.rotation, mount.translation
    return kind


def lacking(record: Input, first: Measurement) -> list[str]:
    """The variables that are to be fused, and that other sensors of its kind have."""
    absent: tuple[str, ...] = ()
    if isinstance(first, ImuSample) and first.attitude is None:
        absent = ("roll", "pitch", "yaw")
    elif isinstance(first, WheelSample) and first.yaw_rate is None:
        absent = ("wz",)
    return [name for name in absent if record["is_fused"][VARIABLES.index(name)]]


def packer(kind: Kind, record: Input, calibration: Calibration, warn: Warn) -> Pack:
    if kind in (IMU, WHEELS):
        return _pack_imu if kind == IMU else _pack_wheels
    axes = np.flatnonzero(record["takes_reported"])
    if kind == POSES:
        return partial(_pack_pose, axes=axes, warn=warn)
    return partial(_pack_fix, origin=calibration.required_origin(), axes=axes, warn=warn)


def _pack_imu(sample: ImuSample) -> Sequence[float]:
    row = sample.angular_velocity.tolist() + sample.specific_force.tolist()
    return row if sample.attitude is None else row + sample.attitude.tolist()


def _pack_wheels(sample: WheelSample) -> Sequence[float]:
    return (sample.speed,) if sample.yaw_rate is None else (sample.speed, sample.yaw_rate)


def _pack_fix(fix: GpsFix, origin: GeodeticOrigin, axes: Ints, warn: Warn) -> Sequence[float]:
    position = origin.to_world(fix.geodetic)
    return position.tolist() + _cleaned(fix.covariance, axes, fix.stream, warn)


def _pack_pose(estimate: Estimate, axes: Ints, warn: Warn) -> Sequence[float]:
    pose = estimate.tracked_pose
    if pose is None:
        return ()
    row = pose.translation.tolist() + pose.rotation.ravel().tolist()
    if not math.isfinite(sum(row)):
        return ()
    if estimate.covariance is None:
        return row
    return row + _cleaned(estimate.covariance, axes, estimate.stream, warn)


def _cleaned(reported: Floats, axes: Ints, stream: str, warn: Warn) -> list[float]:
    """Flat, and with nothing left of what `reported` holds off the `axes`."""
    if len(axes) == 0:
        return []
    if len(axes) == len(reported):
        return usable_covariance(reported, stream, warn).ravel().tolist()
    cleaned, block = np.zeros(reported.shape), np.ix_(axes, axes)
    cleaned[block] = usable_covariance(reported[block], stream, warn)
    # A change of axes mixes the others in, so they are made as unsure as their worst neighbour.
    worst = cleaned.diagonal().reshape(-1, 3).max(axis=1).repeat(3)
    np.fill_diagonal(cleaned, np.where(cleaned.diagonal() > 0.0, cleaned.diagonal(), worst))
    return cleaned.ravel().tolist()

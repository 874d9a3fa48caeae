"""A GPS/INS with RTK corrections, set up to report the pose of the body."""

import math
from typing import Annotated

import numpy as np
from pydantic import Field
from scipy.spatial.transform import Rotation

from trailbed.core.arrays import Floats, Mask, read_only
from trailbed.core.calibration import PoseCalibration
from trailbed.core.measurements import FixType, RtkPose
from trailbed.core.pose import Pose
from trailbed.core.randomness import random_stream
from trailbed.core.recording import Stream
from trailbed.core.settings import Unit
from trailbed.core.trajectory import Trajectory
from trailbed.sim.events import Dropout, GpsMultipath
from trailbed.sim.motion import Motion
from trailbed.sim.sensors.noise import gauss_markov
from trailbed.sim.sensors.reception import Canopy, fault_shifts
from trailbed.sim.sensors.sensor import SensorSettings
from trailbed.sim.timeline import Timeline

_HARMLESS_COVER = 0.3
"""Up to here, enough satellites stay in view to hold a fix. Chosen."""
_COASTING_TIME = 5.0
"""s, in which the inertial unit lets a lost fix decay to a float solution. Chosen."""
_FLOAT_AXES = np.array([1.0, 1.0, 2.0, 0.0, 0.0, 0.0])
"""Height suffers twice as much, and the attitude not at all."""


class RtkSettings(SensorSettings):
    """Chou (2017) gives no figures. Assumed for a survey-grade unit."""

    rate: Annotated[float, Unit("Hz")] = Field(20.0, gt=0.0, le=1000.0, description="Pose rate.")
    latency: Annotated[float, Unit("s")] = Field(
        0.02, ge=0.0, le=60.0, description="Latency of a pose."
    )
    horizontal_error: Annotated[float, Unit("m")] = Field(
        0.01, ge=0.0, le=100.0, description="Sigma east and north when fixed."
    )
    vertical_error: Annotated[float, Unit("m")] = Field(
        0.02, ge=0.0, le=100.0, description="Vertical sigma when fixed."
    )
    tilt_error: Annotated[float, Unit("rad")] = Field(
        5e-4, ge=0.0, le=0.5, description="Sigma of roll and pitch."
    )
    heading_error: Annotated[float, Unit("rad")] = Field(
        1.7e-3, ge=0.0, le=0.5, description="Sigma of the heading."
    )
    correlation_time: Annotated[float, Unit("s")] = Field(
        10.0, ge=1e-3, le=1e5, description="Correlation time of the error."
    )
    float_error: Annotated[float, Unit("m")] = Field(
        0.2, ge=0.0, le=100.0, description="Further sigma east and north when float."
    )
    loss_rate: Annotated[float, Unit("1/s")] = Field(
        0.04, ge=0.0, le=100.0, description="Rate at which a closed canopy breaks the fix."
    )
    fix_time: Annotated[float, Unit("s")] = Field(
        8.0, ge=0.0, le=3600.0, description="Time to fix again in the open."
    )


def rtk_stream(
    settings: RtkSettings, canopy: Canopy, motion: Motion, timeline: Timeline, seed: int
) -> Stream[RtkPose]:
    stamps = settings.stamps(motion.end)
    unit = motion.truth(stamps).of_attached(settings.true_mount(seed, "rtk"))
    # It finds the body through the calibrated mount, so the mount's error stays in every pose.
    body = unit.of_attached(settings.body_from_mount.inverse())
    outages = _outages(unit, timeline)
    floating = _float_shares(settings, canopy(unit.positions[:, :2]), outages, seed)

    def drift(name: str) -> Floats:
        rng = random_stream(seed, "rtk", name)
        return gauss_markov(rng, (len(stamps), 6), settings.rate, settings.correlation_time)

    horizontal, tilt = settings.horizontal_error, settings.tilt_error
    when_fixed = np.array(
        [horizontal, horizontal, settings.vertical_error, tilt, tilt, settings.heading_error]
    )
    when_float = settings.float_error * np.outer(floating, _FLOAT_AXES)
    errors = when_fixed * drift("fixed") + when_float * drift("float")
    errors[:, :3] += fault_shifts("rtk", stamps, settings.rate, timeline, seed)
    positions = read_only(body.positions + errors[:, :3])
    rotations = read_only(Rotation.from_rotvec(errors[:, 3:]).as_matrix() @ body.rotations)
    variances = when_fixed**2 + when_float**2

    def read(index: int) -> RtkPose:
        pose = Pose(rotations[index], positions[index])
        fix = FixType.RTK_FLOAT if floating[index] > 0.0 else FixType.RTK_FIXED
        return RtkPose(stamps.item(index), pose, read_only(np.diag(variances[index])), fix=fix)

    calibration = PoseCalibration(body_from_sensor=Pose.identity(), rate=settings.rate)
    return Stream(calibration, stamps, read)


def _outages(path: Trajectory, timeline: Timeline) -> Mask:
    """Where the unit has to start afresh."""
    stamps, outages = path.stamps, np.diff(path.legs(), prepend=0) > 0
    for dropout in timeline.effects(Dropout, "rtk"):
        outages |= dropout.event.share * dropout.at(stamps) == 1.0
    for multipath in timeline.effects(GpsMultipath, "rtk"):
        outages |= multipath.at(stamps) > 0.0
    return outages


def _float_shares(settings: RtkSettings, cover: Floats, outages: Mask, seed: int) -> Floats:
    """0 while the solution is fixed, and otherwise how much of the float error it has.

    Dense cover breaks the fix at random, and slows the search for the next one.
    """
    step = 1.0 / settings.rate
    shading = np.maximum(cover - _HARMLESS_COVER, 0.0) / (1.0 - _HARMLESS_COVER)
    chances = random_stream(seed, "rtk", "losses").random(len(cover))
    losses = chances < -np.expm1(-settings.loss_rate * shading * step)
    decay = -math.expm1(-step / _COASTING_TIME)

    shares, share, search_left = [], 0.0, 0.0
    for outage, loss, shade in zip(outages, losses, shading.tolist(), strict=True):
        search_left = settings.fix_time if outage or loss else search_left - step * (1.0 - shade)
        share = 1.0 if outage else share + decay * (1.0 - share)
        share *= search_left > 0.0
        shares.append(share)
    return np.array(shares)

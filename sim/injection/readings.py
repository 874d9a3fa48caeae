"""What events do to recorded wheel speeds, IMU samples and satellite fixes."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.optimize import brentq

from trailbed.core.arrays import Floats, read_only
from trailbed.core.geodesy import GeodeticOrigin
from trailbed.core.imu_biases import ImuBiases
from trailbed.core.measurements import GpsFix, ImuSample, Measurement, RtkPose, WheelSample
from trailbed.core.pose import Pose
from trailbed.core.recording import Recording, Stream
from trailbed.sim.events import Slip
from trailbed.sim.sensors.imu import bias_steps
from trailbed.sim.sensors.reception import fault_shifts
from trailbed.sim.timeline import Timeline
from trailbed.sim.vehicle.settings import VehicleSettings
from trailbed.sim.vehicle.tyre import grip_share
from trailbed.worlds.surfaces import TRACTION


def overrun_of(slip: Slip) -> float:
    """Its own, or by the tyre law that of the default vehicle at a steady speed on the level."""
    if slip.overrun is not None:
        return slip.overrun
    friction, shear_modulus, resistance = TRACTION[slip.surface]
    moduli = brentq(lambda x: friction * grip_share(x) - resistance, 1e-6, 1e3)
    ratio = moduli * shear_modulus / VehicleSettings().contact_length
    return float(ratio / (1.0 - ratio))


def slipping(wheels: Stream[Measurement], timeline: Timeline) -> Stream[Measurement]:
    overruns = np.zeros(len(wheels))
    for slip in timeline.effects(Slip):
        overruns += slip.at(wheels.stamps) * (overrun_of(slip.event) - overruns)

    def spun(sample: Measurement, overrun: Floats) -> Measurement:
        assert isinstance(sample, WheelSample)
        factor = 1.0 + overrun.item()
        yaw_rate = None if sample.yaw_rate is None else factor * sample.yaw_rate
        return replace(sample, speed=factor * sample.speed, yaw_rate=yaw_rate)

    return _changed(wheels, overruns[:, None], spun)


def biased(imu: Stream[Measurement], timeline: Timeline) -> Stream[Measurement]:
    def stepped(sample: Measurement, steps: Floats) -> Measurement:
        assert isinstance(sample, ImuSample)
        return replace(
            sample,
            angular_velocity=read_only(sample.angular_velocity + steps[:3]),
            specific_force=read_only(sample.specific_force + steps[3:]),
        )

    return _changed(imu, bias_steps(imu.stamps, timeline), stepped)


def stepped_biases(recording: Recording, timeline: Timeline) -> ImuBiases | None:
    """Add the steps that `biased` adds to the readings. Biases that were unknown stay so."""
    if (biases := recording.true_imu_biases) is None or "imu" not in recording.streams:
        return biases
    biases = biases.also_at(recording.streams["imu"].stamps)
    return replace(biases, values=read_only(biases.values + bias_steps(biases.stamps, timeline)))


def shifted(
    fixes: Stream[Measurement],
    name: str,
    origin: GeodeticOrigin | None,
    timeline: Timeline,
    seed: int,
) -> Stream[Measurement]:
    def moved(fix: Measurement, shift: Floats) -> Measurement:
        if isinstance(fix, RtkPose) and fix.pose is not None:
            return replace(fix, pose=Pose(fix.pose.rotation, fix.pose.translation + shift))
        if isinstance(fix, GpsFix) and origin is not None:
            place = fix.geodetic
            known = np.isfinite(place)
            if known[:2].all():  # Some receivers give no altitude.
                world = origin.to_world(np.where(known, place, origin.altitude)) + shift
                north, east, up = np.where(known, origin.to_geodetic(world), place).tolist()
                return replace(fix, latitude=north, longitude=east, altitude=up)
        return fix

    shifts = fault_shifts(name, fixes.stamps, fixes.calibration.rate, timeline, seed)
    return _changed(fixes, shifts, moved)


def _changed(
    stream: Stream[Measurement],
    faults: Floats,
    change: Callable[[Measurement, Floats], Measurement],
) -> Stream[Measurement]:
    """`faults` has a row for each measurement. Where that is zero, it stays as it was."""
    befallen = np.count_nonzero(faults, axis=1) > 0

    def read(index: int) -> Measurement:
        measurement = stream.read(index)
        return change(measurement, faults[index]) if befallen[index] else measurement

    return replace(stream, read=read) if befallen.any() else stream

"""From a plan to a recording."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from trailbed.core.arrays import read_only
from trailbed.core.measurements import Measurement
from trailbed.core.recording import Episode, Recording, Stream, TrueView
from trailbed.core.time import to_stamp
from trailbed.core.trajectory import Trajectory
from trailbed.sim.cameras.retouching import retouched
from trailbed.sim.cameras.settings import MountedCameraSettings
from trailbed.sim.drive import drive
from trailbed.sim.events import Event, LastingEvent, Slip
from trailbed.sim.lidar.scanner import Lidar
from trailbed.sim.motion import TICK, TICK_RATE, Motion
from trailbed.sim.plan import Plan
from trailbed.sim.render.renderer import Renderer
from trailbed.sim.sensors.delivery import delivered
from trailbed.sim.sensors.gps import gps_stream
from trailbed.sim.sensors.imu import imu_stream, true_biases
from trailbed.sim.sensors.mono import MonoCamera
from trailbed.sim.sensors.rtk import rtk_stream
from trailbed.sim.sensors.sensor import ClockSettings
from trailbed.sim.sensors.stereo import StereoCamera
from trailbed.sim.sensors.wheels import wheel_stream
from trailbed.sim.slips import Slips
from trailbed.sim.timeline import NO_EFFECT, Effect, Timeline
from trailbed.sim.vehicle.course import Course
from trailbed.worlds.world import World

_TRUTH_CLOCK = ClockSettings(rate=200.0)


@dataclass(frozen=True)
class Simulation:
    recording: Recording
    world: World
    mishap: str | None = None
    """What ended the drive early, where and when. The recording runs up to that moment."""
    cameras: Mapping[str, StereoCamera | MonoCamera] = field(default_factory=dict)
    """By stream name, for true depth and labels. They go by true time, without a clock's offset."""


def simulate(plan: Plan, progress: Callable[[float], None] | None = None) -> Simulation:
    """Drive the plan to its finish or a mishap. No image is rendered until it is read.

    `progress` is told the share of the drive that is done.
    """
    rig, course = plan.rig, plan.course()
    world, slips = world_of(plan, course)
    motion = drive(plan, course, world, slips, progress)
    effects = _effects(plan, motion, slips)
    timeline = Timeline(plan.conditions, effects)
    truth = _truth(plan, motion)

    cameras = _cameras(plan, world, truth, timeline)
    streams = _motion_streams(plan, world, motion, timeline)
    streams |= {name: camera.stream() for name, camera in cameras.items()}
    lidars = {name: Lidar(name, each, world, truth, plan.seed) for name, each in rig.lidars.items()}
    streams |= {name: lidar.stream() for name, lidar in lidars.items()}
    for name, sensor in rig.sensors.items():
        if isinstance(sensor, MountedCameraSettings):
            camera = sensor.binned_camera
            streams[name] = retouched(
                streams[name], name, camera, timeline, plan.seed, is_rendered=True
            )
        streams[name] = delivered(streams[name], name, sensor, timeline, plan.seed)

    if progress is not None:
        progress(1.0)
    episodes, notes = timeline.episodes(), (*world.site.notes(), *_notes(effects, slips))
    if motion.mishap is not None:
        episodes += (Episode("mishap", motion.end, motion.end),)
    true_view = _true_view(plan, cameras)
    sweeps = {name: lidar.true_sweep for name, lidar in lidars.items()}
    biases = None if rig.imu is None else true_biases(rig.imu, motion, timeline, plan.seed)
    recording = Recording(
        streams, plan.world.origin, truth, true_view, episodes, notes, sweeps, biases
    )
    return Simulation(recording, world, motion.mishap, cameras)


def world_of(plan: Plan, course: Course) -> tuple[World, Slips]:
    """With the patches of ground that its slips lay."""
    slips = Slips(plan.events, course, plan.rig.vehicle.wheelbase)
    return World(plan.world, plan.route, plan.seed, slips.patches, plan.conditions), slips


def _effects(plan: Plan, motion: Motion, slips: Slips) -> list[Effect[Event]]:
    times = np.arange(len(motion.stations)) / TICK_RATE
    strengths = np.zeros((len(plan.events), len(times)))
    for index, event in enumerate(plan.events):
        if isinstance(event, Slip):
            strengths[index] = slips.touches(event, times, motion.stations)
        elif isinstance(event, LastingEvent):
            strengths[index] = event.strength(times, motion.stations)
    for jump in motion.jumps:
        strengths[jump.event, jump.stamp // TICK] = 1.0
    return list(map(Effect, plan.events, strengths))


def _notes(effects: list[Effect[Event]], slips: Slips) -> tuple[str, ...]:
    notes = []
    for index, effect in enumerate(effects):
        name = effect.named(index)
        if not effect.strengths.any():
            notes.append(f"{name} {NO_EFFECT}")
        elif isinstance(effect.event, Slip) and slips.is_unseen(effect.event):
            notes.append(f"{name} reaches past the first lap, so cameras do not see it.")
    return tuple(notes)


def _truth(plan: Plan, motion: Motion) -> Trajectory:
    """Even in time, and exact at each image and scan, by the true clock and by the sensor's."""
    rig, stamps = plan.rig, _TRUTH_CLOCK.stamps(motion.end)
    for name in (*rig.camera_streams, *rig.lidars):
        sensor = rig.sensors[name]
        instants = sensor.stamps(motion.end)
        stamped = np.clip(instants + to_stamp(sensor.clock_offset), 0, motion.end)
        stamps = np.unique(np.concatenate([stamps, instants, stamped]))
    truth = motion.truth(stamps)
    assert truth.velocities is not None
    for values in (truth.stamps, truth.positions, truth.rotations, truth.velocities):
        read_only(values)
    return truth


def _motion_streams(
    plan: Plan, world: World, motion: Motion, timeline: Timeline
) -> dict[str, Stream[Measurement]]:
    rig, seed, canopy = plan.rig, plan.seed, world.props.canopy_at
    streams: dict[str, Stream[Measurement]] = {}
    if rig.imu is not None:
        streams["imu"] = imu_stream(rig.imu, motion, timeline, seed)
    if rig.wheels is not None:
        streams["wheels"] = wheel_stream(rig.wheels, rig.vehicle, motion, seed)
    if rig.gps is not None:
        streams["gps"] = gps_stream(rig.gps, plan.world.origin, canopy, motion, timeline, seed)
    if rig.rtk is not None:
        streams["rtk"] = rtk_stream(rig.rtk, canopy, motion, timeline, seed)
    return streams


def _cameras(
    plan: Plan, world: World, truth: Trajectory, timeline: Timeline
) -> dict[str, StereoCamera | MonoCamera]:
    cameras: dict[str, StereoCamera | MonoCamera] = {}
    renderer = Renderer(world, plan.seed) if plan.rig.camera_streams else None
    if plan.rig.stereo is not None:
        cameras["stereo"] = StereoCamera(
            plan.rig.stereo, world, truth, timeline, plan.seed, renderer
        )
    for name, settings in plan.rig.cameras.items():
        cameras[name] = MonoCamera(name, settings, world, truth, timeline, plan.seed, renderer)
    return cameras


def _true_view(
    plan: Plan, cameras: Mapping[str, StereoCamera | MonoCamera]
) -> Callable[[int], TrueView] | None:
    """By the stereo frames' own stamps."""
    if plan.rig.stereo is None:
        return None
    camera, offset = cameras["stereo"], to_stamp(plan.rig.stereo.clock_offset)
    pinhole = plan.rig.stereo.true_pinhole(plan.seed, "stereo")
    return lambda stamp: TrueView(
        camera.true_depth(stamp - offset), pinhole, camera.true_pose(stamp - offset)
    )

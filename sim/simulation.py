"""Simulates a drive: the vehicle first, and then each sensor along its true motion."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from trailbed.core.arrays import read_only
from trailbed.core.measurements import Measurement
from trailbed.core.recording import EventInterval, Recording, Stream, TrueView
from trailbed.core.time import to_stamp
from trailbed.core.trajectory import Trajectory
from trailbed.sim.config import SimConfig
from trailbed.sim.drive import drive
from trailbed.sim.events.image_faults import apply_image_faults
from trailbed.sim.events.slip_zones import SlipZones
from trailbed.sim.motion import Motion
from trailbed.sim.render.renderer import Renderer
from trailbed.sim.sensors.camera.camera_rig import CameraRig
from trailbed.sim.sensors.camera.settings import MonoSettings, MountedCameraSettings, StereoSettings
from trailbed.sim.sensors.gnss import gps_stream, rtk_stream
from trailbed.sim.sensors.imu import imu_stream, true_biases
from trailbed.sim.sensors.latency_dropout import apply_timing
from trailbed.sim.sensors.lidar.scanner import Lidar
from trailbed.sim.sensors.sensor import ClockSettings
from trailbed.sim.sensors.wheels import wheel_stream
from trailbed.sim.timeline import Timeline, effect_notes, sample_effects
from trailbed.sim.vehicle.reference_path import ReferencePath
from trailbed.worlds.world import World

_TRUTH_CLOCK = ClockSettings(rate=200.0)


@dataclass(frozen=True)
class Simulation:
    recording: Recording
    world: World
    mishap: str | None = None
    """What ended the drive early, where and when. The recording runs up to that moment."""
    cameras: Mapping[str, CameraRig] = field(default_factory=dict)
    """By stream name, for true depth and labels. They go by true time, without a clock's offset."""


def simulate(config: SimConfig, progress: Callable[[float], None] | None = None) -> Simulation:
    """Drive to the finish or a mishap. No image is rendered until it is read.

    `progress` is told the share of the drive that is done.
    """
    rig, course = config.rig, config.course()
    world, slips = world_of(config, course)
    motion = drive(config, course, world, slips, progress)
    jumps = {jump.event: jump.stamp for jump in motion.jumps}
    effects = sample_effects(config.events, motion.stations, jumps, slip_contact=slips.touches)
    timeline = Timeline(config.conditions, effects)
    truth = _truth(config, motion)

    cameras = _cameras(config, world, truth, timeline)
    streams = _motion_streams(config, world, motion, timeline)
    streams |= {name: camera.stream() for name, camera in cameras.items()}
    lidars = {
        name: Lidar(name, each, world, truth, config.seed) for name, each in rig.lidars.items()
    }
    streams |= {name: lidar.stream() for name, lidar in lidars.items()}
    for name, sensor in rig.sensors.items():
        if isinstance(sensor, MountedCameraSettings):
            camera = sensor.binned_camera
            streams[name] = apply_image_faults(
                streams[name], name, camera, timeline, config.seed, is_rendered=True
            )
        streams[name] = apply_timing(streams[name], name, sensor, timeline, config.seed)

    if progress is not None:
        progress(1.0)
    episodes, notes = (
        timeline.episodes(),
        (*world.site.notes(), *effect_notes(effects, slips.remark)),
    )
    if motion.mishap is not None:
        episodes += (EventInterval("mishap", motion.end, motion.end),)
    true_view = _true_view(config, cameras)
    sweeps = {name: lidar.true_sweep for name, lidar in lidars.items()}
    biases = None if rig.imu is None else true_biases(rig.imu, motion, timeline, config.seed)
    recording = Recording(
        streams, world.site.origin, truth, true_view, episodes, notes, sweeps, biases
    )
    return Simulation(recording, world, motion.mishap, cameras)


def world_of(config: SimConfig, course: ReferencePath) -> tuple[World, SlipZones]:
    """Build the world, with the surface patches of the slip events."""
    slips = SlipZones(config.events, course, config.rig.vehicle.wheelbase)
    return World(config.world, config.route, config.seed, slips.patches, config.conditions), slips


def _truth(config: SimConfig, motion: Motion) -> Trajectory:
    """Sample the truth evenly, and at each image and scan by the true clock and the sensor's."""
    rig, stamps = config.rig, _TRUTH_CLOCK.stamps(motion.end)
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
    config: SimConfig, world: World, motion: Motion, timeline: Timeline
) -> dict[str, Stream[Measurement]]:
    rig, seed, canopy = config.rig, config.seed, world.props.canopy_at
    streams: dict[str, Stream[Measurement]] = {}
    if rig.imu is not None:
        streams["imu"] = imu_stream(rig.imu, motion, timeline, seed)
    if rig.wheels is not None:
        streams["wheels"] = wheel_stream(rig.wheels, rig.vehicle, motion, seed)
    if rig.gps is not None:
        streams["gps"] = gps_stream(rig.gps, world.site.origin, canopy, motion, timeline, seed)
    if rig.rtk is not None:
        streams["rtk"] = rtk_stream(rig.rtk, canopy, motion, timeline, seed)
    return streams


def _cameras(
    config: SimConfig, world: World, truth: Trajectory, timeline: Timeline
) -> dict[str, CameraRig]:
    renderer = Renderer(world, config.seed) if config.rig.camera_streams else None
    return {
        name: CameraRig(name, sensor, world, truth, timeline, config.seed, renderer)
        for name, sensor in config.rig.sensors.items()
        if isinstance(sensor, MonoSettings | StereoSettings)
    }


def _true_view(
    config: SimConfig, cameras: Mapping[str, CameraRig]
) -> Callable[[int], TrueView] | None:
    """Look up the left camera's true depth and pose by a stereo frame's stamp."""
    if config.rig.stereo is None:
        return None
    camera, offset = cameras["stereo"], to_stamp(config.rig.stereo.clock_offset)
    pinhole = config.rig.stereo.true_pinhole(config.seed, "stereo")
    return lambda stamp: TrueView(
        camera.true_depth(stamp - offset), pinhole, camera.true_pose(stamp - offset)
    )

"""Simulates a drive: the vehicle first, and then each sensor along its true motion."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from trailbed.core.arrays import deep_read_only
from trailbed.core.measurements import Measurement
from trailbed.core.recording import EventInterval, Recording, Stream
from trailbed.core.time import to_stamp
from trailbed.core.trajectory import Trajectory
from trailbed.sim.config import SimConfig
from trailbed.sim.drive import drive
from trailbed.sim.events.image_faults import apply_image_faults
from trailbed.sim.events.slip_zones import SlipZones
from trailbed.sim.motion import Motion
from trailbed.sim.render.renderer import Renderer
from trailbed.sim.rig import RigSettings
from trailbed.sim.sensors.camera.camera_rig import CameraRig
from trailbed.sim.sensors.camera.settings import MonoSettings, StereoSettings
from trailbed.sim.sensors.gnss import GpsSettings, RtkSettings, gps_stream, rtk_stream
from trailbed.sim.sensors.imu import ImuSettings, imu_stream, true_biases
from trailbed.sim.sensors.latency_dropout import apply_timing
from trailbed.sim.sensors.lidar.scanner import Lidar
from trailbed.sim.sensors.lidar.settings import LidarSettings
from trailbed.sim.sensors.sensor import ClockSettings
from trailbed.sim.sensors.wheels import WheelSettings, wheel_stream
from trailbed.sim.timeline import Timeline, sample_effects
from trailbed.sim.vehicle.reference_path import ReferencePath
from trailbed.worlds.sites.site import Site
from trailbed.worlds.world import World

_TRUTH_CLOCK = ClockSettings(rate=200.0)


@dataclass(frozen=True)
class Simulation:
    """A simulated drive's recording, and the world in which it was made."""

    recording: Recording
    world: World
    mishap: str | None  # What ended the drive early. The recording runs up to that moment.
    cameras: Mapping[str, CameraRig]  # By stream name, for true depth and labels in true time


def simulate(config: SimConfig, progress: Callable[[float], None] | None = None) -> Simulation:
    """Drive a `checked` configuration to its finish or a mishap. Images are rendered when read.

    `progress` gets the fraction of the drive that is done.
    """
    site = config.site()
    path = ReferencePath(site.route, config.drive)
    world, slips = world_of(config, path, site)
    motion = drive(config, path, world, slips, progress)
    jumps = {jump.event: jump.stamp for jump in motion.jumps}
    effects = sample_effects(config.events, motion.stations, jumps, slip_contact=slips.touches)
    timeline = Timeline(config.conditions, effects)
    recording, cameras = _record(config.rig, config.seed, world, motion, timeline)

    intervals = timeline.episodes()
    if motion.mishap is not None:
        intervals += (EventInterval("mishap", motion.end, motion.end),)
    notes = (*site.notes(), *timeline.notes(slips.remark))
    recording = replace(recording, episodes=intervals, notes=notes)
    if progress is not None:
        progress(1.0)
    return Simulation(recording, world, motion.mishap, cameras)


def world_of(
    config: SimConfig, path: ReferencePath, site: Site | None = None
) -> tuple[World, SlipZones]:
    """Build the world, with the surface patches of the slip events."""
    slips = SlipZones(config.events, path, config.rig.vehicle.wheelbase)
    world = World(config.world, config.route, config.seed, slips.patches, config.conditions, site)
    return world, slips


def _record(
    rig: RigSettings, seed: int, world: World, motion: Motion, timeline: Timeline
) -> tuple[Recording, dict[str, CameraRig]]:
    """Run each sensor's model along the true motion."""
    truth, origin, canopy = _truth(rig, motion), world.site.origin, world.props.canopy_at
    renderer = Renderer(world, seed) if rig.camera_streams else None
    streams, cameras, sweeps, biases = {}, {}, {}, None
    stream: Stream[Measurement]
    for name, sensor in rig.sensors.items():
        match sensor:
            case ImuSettings():
                stream = imu_stream(sensor, motion, timeline, seed)
                biases = true_biases(sensor, motion, timeline, seed)
            case WheelSettings():
                stream = wheel_stream(sensor, rig.vehicle, motion, seed)
            case GpsSettings():
                stream = gps_stream(sensor, origin, canopy, motion, timeline, seed)
            case RtkSettings():
                stream = rtk_stream(sensor, canopy, motion, timeline, seed)
            case MonoSettings() | StereoSettings():
                cameras[name] = CameraRig(name, sensor, world, truth, timeline, seed, renderer)
                frames, camera = cameras[name].stream(), sensor.binned_camera
                stream = apply_image_faults(frames, name, camera, timeline, seed, is_rendered=True)
            case LidarSettings():
                lidar = Lidar(name, sensor, world, truth, seed)
                stream, sweeps[name] = lidar.stream(), lidar.true_sweep
            case _:
                raise NotImplementedError(f"{type(sensor).__name__} has no sensor model")
        streams[name] = apply_timing(stream, name, sensor, timeline, seed)
    view = None if rig.stereo is None else cameras["stereo"].true_view
    recording = Recording(streams, origin, truth, view, true_sweeps=sweeps, true_imu_biases=biases)
    return recording, cameras


def _truth(rig: RigSettings, motion: Motion) -> Trajectory:
    """Sample the truth evenly, and at each image and scan by the true clock and the sensor's."""
    stamps = _TRUTH_CLOCK.stamps(motion.end)
    for name in (*rig.camera_streams, *rig.lidars):
        sensor = rig.sensors[name]
        instants = sensor.stamps(motion.end)
        stamped = np.clip(instants + to_stamp(sensor.clock_offset), 0, motion.end)
        stamps = np.unique(np.concatenate([stamps, instants, stamped]))
    return deep_read_only(motion.truth(stamps))

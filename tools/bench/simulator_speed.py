"""The simulator's cost: a drive without cameras, memory, and rendering beside pybullet's."""

import math
import time
from collections import deque
from collections.abc import Iterator
from contextlib import closing
from functools import partial
from statistics import mean, median

import numpy as np

from trailbed.core.arrays import Floats, Ints, Points
from trailbed.core.calibration import Pinhole, StereoCalibration
from trailbed.core.pose import Pose
from trailbed.core.recording import Recording
from trailbed.core.runtime.threads import thread_count
from trailbed.sim.render.mesh import InstancedMesh, X, Z
from trailbed.sim.render.projection import NEAR, perspective
from trailbed.sim.render.prop_instancing import PropInstancer
from trailbed.sim.render.terrain_mesh import terrain_mesh
from trailbed.sim.vehicle.chassis import import_pybullet
from trailbed.tools.bench import runs
from trailbed.tools.bench.figure import BenchmarkError, Figure
from trailbed.tools.bench.timing import in_fresh_process, limited_threads, peak_bytes, seconds_for
from trailbed.worlds.world import World

_SEEDS = 101, 102, 103
_FRAME_RATE = 0.25  # Hz. A pair every 16 m touches every tile of the world, and no frame is kept.
_STARTS = (0.2, 0.5, 0.8)  # shares of the drive
_ROUNDS = 5  # from each start
_PAIRS_PER_ROUND = 16
_FAR = 5000.0  # m
_MAX_TRIANGLES = 40_000  # pybullet refuses a shape with more than 131,072 vertices


def measure_drive(route: object = "triangle-loop") -> Iterator[Figure]:
    """Time a drive from building the world to reading the last measurement."""
    _real_time_factor(runs.SEED, runs.open_route(10))  # Loads the kernels.
    factor = median(_real_time_factor(seed, route) for seed in _SEEDS)
    yield Figure("drive without cameras", factor, "x real time", at_least=25.0)


def _real_time_factor(seed: int, route: object) -> float:
    started = time.perf_counter()
    recording = runs.recording_of(seed, route=route, rig=runs.NO_CAMERAS)
    deque(recording.play(recording.streams), maxlen=0)
    return runs.duration_of(recording) / (time.perf_counter() - started)


def measure_memory(length: float = 8000.0) -> Iterator[Figure]:
    """Measure whether memory and the time per frame stay bounded."""
    peak, frame_times = in_fresh_process(partial(_drive_and_render, length))
    tenth = max(len(frame_times) // 10, 1)
    growth = median(frame_times[-tenth:]) / median(frame_times[:tenth])
    yield Figure(f"peak memory on {length / 1000:g} km", peak / 1e9, "GB", below=2.0)
    yield Figure("time per frame, last tenth over first", growth, "x")


def _drive_and_render(length: float) -> tuple[int, Floats]:
    rig = {"stereo": {"rate": _FRAME_RATE}}
    scenario = runs.scenario_of({"seed": runs.COST_SEED, "route": {"length": length}, "rig": rig})
    simulation = runs.simulation_of(scenario)
    if simulation.mishap is not None:
        raise BenchmarkError(f"the benchmark's drive ended early: {simulation.mishap}")
    recording = simulation.recording
    deque(recording.play(recording.streams.keys() - {"stereo"}), maxlen=0)
    frame_times = np.diff([time.process_time() for _ in recording.streams["stereo"]])
    return peak_bytes(), frame_times


def measure_rendering() -> Iterator[Figure]:
    """Time the renderers in short turns, because a shared machine's speed drifts within seconds."""
    scenario = runs.scenario_of({"seed": runs.COST_SEED, "route": {"length": 300}})
    # A drive for each thread count, so that each pays for its own tiles, shadows and metering.
    drives = {count: runs.simulation_of(scenario) for count in range(1, min(thread_count(), 2) + 1)}
    recording, camera = drives[1].recording, drives[1].cameras["stereo"]
    pinhole = recording.calibration.sensor("stereo", StereoCalibration).camera
    ours: dict[int, list[float]] = {count: [] for count in drives}
    peer, triangles = [], []
    for share in _STARTS:
        start = round(share * len(recording.streams["stereo"]))
        for drive in drives.values():
            drive.recording.streams["stereo"].read(start - 1)  # The jump there is not timed.
        middle = camera.true_pose(int(camera.stamps[start + _ROUNDS * _PAIRS_PER_ROUND // 2]))
        with closing(BulletScene(drives[1].world, pinhole, middle)) as scene:
            triangles.append(scene.triangles)
            for first in range(start, start + _ROUNDS * _PAIRS_PER_ROUND, _PAIRS_PER_ROUND):
                peer.append(seconds_for(scene.render))
                for count, drive in drives.items():
                    with limited_threads(count):
                        ours[count].append(_seconds_per_image(drive.recording, first))

    on_one = mean(ours[1])
    yield Figure("triangles in view", mean(triangles))
    yield Figure("pybullet, 1024x544 with shadows", 1000.0 * mean(peer), "ms")
    yield Figure("Trailbed, one thread", 1000.0 * on_one, "ms")
    yield Figure("rendering against pybullet", mean(peer) / on_one, "x", at_least=10.0)
    if 2 in ours:
        yield Figure("Trailbed, two threads", 1000.0 * mean(ours[2]), "ms")
        yield Figure("two threads against one", on_one / mean(ours[2]), "x", at_least=1.7)


def _seconds_per_image(recording: Recording, first: int) -> float:
    """Time one round of finished images, as a run gets them: with lens, exposure and noise."""
    frames = recording.streams["stereo"]
    wanted = np.isin(np.arange(len(frames)), range(first, first + _PAIRS_PER_ROUND))
    pairs = Recording({"stereo": frames.select(wanted)}).play({"stereo"})
    return seconds_for(lambda: deque(pairs, maxlen=0)) / (2 * _PAIRS_PER_ROUND)


class BulletScene:
    """The faces that we draw for one view, in pybullet, which is spared textures and cut-outs."""

    def __init__(self, world: World, camera: Pinhole, world_from_camera: Pose) -> None:
        self._bullet = import_pybullet()
        self._client = self._bullet.connect(self._bullet.DIRECT)
        self._camera, self._rotation = camera, world_from_camera.rotation
        eye, sides = world_from_camera.translation, perspective(camera, world_from_camera).frustum()
        props = PropInstancer(world.props).for_camera(eye, sides, camera.fx)
        self.triangles = 0
        for mesh in (terrain_mesh(world, eye, sides), props):
            for vertices, faces in _batches(mesh):
                self._add(vertices - eye, faces)

    def render(self) -> Floats:
        """Draw with shadows, and return the depth in metres."""
        bullet, camera = self._bullet, self._camera
        field_of_view = 2.0 * math.degrees(math.atan(camera.height / 2.0 / camera.fy))
        aspect = camera.width / camera.height
        _, _, _, depth, _ = bullet.getCameraImage(
            camera.width,
            camera.height,
            bullet.computeViewMatrix([0, 0, 0], self._rotation[:, 2], -self._rotation[:, 1]),
            bullet.computeProjectionMatrixFOV(field_of_view, aspect, NEAR, _FAR),
            shadow=1,
            lightDirection=[0.4, 0.3, 1.0],
            renderer=bullet.ER_TINY_RENDERER,
            flags=bullet.ER_NO_SEGMENTATION_MASK,
            physicsClientId=self._client,
        )
        buffer = np.reshape(depth, (camera.height, camera.width)).astype(np.float64)
        return _FAR * NEAR / (_FAR - (_FAR - NEAR) * buffer)

    def close(self) -> None:
        self._bullet.disconnect(self._client)

    def _add(self, vertices: Points, faces: Ints) -> None:
        shape = self._bullet.createVisualShape(
            self._bullet.GEOM_MESH,
            vertices=vertices.tolist(),
            indices=faces.ravel().tolist(),
            physicsClientId=self._client,
        )
        self._bullet.createMultiBody(baseVisualShapeIndex=shape, physicsClientId=self._client)
        self.triangles += len(faces)


def _batches(mesh: InstancedMesh) -> Iterator[tuple[Points, Ints]]:
    """Yield world-frame vertices and triangles, in pieces that pybullet accepts."""
    vertices: list[Points] = [np.empty((0, 3))]
    triangles, count = [np.empty((0, 3), np.int64)], 0
    for draw in mesh.draws:
        own = mesh.vertices[draw["first_vertex"] :][: draw["vertex_count"], X : Z + 1]
        faces = mesh.faces[draw["first_face"] :][: draw["face_count"]]
        pose = Pose.from_rpy(draw["position"], [0.0, 0.0, math.atan2(draw["sin"], draw["cos"])])
        vertices.append(pose.apply(own * draw["scale"]))
        cards = faces["corners"][faces["card_size"] > 0.0]
        triangles.append(count + np.vstack([faces["corners"][:, :3], cards[:, [1, 3, 2]]]))
        count += len(own)
    all_vertices, all_triangles = np.vstack(vertices), np.vstack(triangles)
    for first in range(0, len(all_triangles), _MAX_TRIANGLES):
        used, at = np.unique(all_triangles[first:][:_MAX_TRIANGLES], return_inverse=True)
        yield all_vertices[used], at.reshape(-1, 3)

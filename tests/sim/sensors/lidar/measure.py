"""Prints what each lidar preset costs. Run it as `python -m tests.sim.sensors.lidar.measure`."""

import time

from tests.sim.render.rides import SPEED, on_trail
from tests.sim.sensors.lidar.scans import moving, scans, world_of

DURATIONS = {"badino-left": 60.0, "vlp-16": 5.0}


def measure(preset, duration):
    world = world_of()
    truth = moving(lambda seconds: on_trail(world, SPEED * seconds, 0.31, 0.0), duration)
    stream = scans(world, truth, preset)
    rays = stream.read(0).ranges.size
    start = time.process_time()
    for index in range(1, len(stream)):
        stream.read(index)
    each = (time.process_time() - start) / (len(stream) - 1)
    print(
        f"{preset}: {1e3 * each:.2f} ms a scan, {1e6 * each / rays:.1f} us a ray, "
        f"{1.0 / (each * stream.calibration.rate):.1f} times real time"
    )


if __name__ == "__main__":
    for preset, duration in DURATIONS.items():
        measure(preset, duration)

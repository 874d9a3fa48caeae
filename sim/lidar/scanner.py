from trailbed.sim.sensors.lidar.scanner import Lidar  # noqa  # fmt: skip  # FORWARD

from trailbed.sim.sensors.lidar.settings import LidarSettings  # noqa  # fmt: skip  # FORWARD

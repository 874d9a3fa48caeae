from trailbed.sim.sensors.gnss import gps_stream  # noqa  # fmt: skip  # FORWARD

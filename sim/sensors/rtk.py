from trailbed.sim.sensors.gnss import rtk_stream  # noqa  # fmt: skip  # FORWARD

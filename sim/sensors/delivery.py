from trailbed.sim.sensors.latency_dropout import apply_timing as delivered  # noqa  # fmt: skip  # FORWARD

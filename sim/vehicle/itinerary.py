from trailbed.sim.vehicle.manoeuvres import stop_delay as time_lost  # noqa  # fmt: skip  # FORWARD

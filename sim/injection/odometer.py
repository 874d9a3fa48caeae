from trailbed.sim.events.kidnap_segments import DistanceProfile as Odometer  # noqa  # fmt: skip  # FORWARD

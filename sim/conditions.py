from trailbed.sim.atmosphere.conditions import Conditions  # noqa  # fmt: skip  # FORWARD

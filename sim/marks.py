from trailbed.sim.events.triggers import Trigger as Mark  # noqa  # fmt: skip  # FORWARD

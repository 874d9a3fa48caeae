from trailbed.sim.events.slip_zones import SlipZones as Slips  # noqa  # fmt: skip  # FORWARD

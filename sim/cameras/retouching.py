from trailbed.sim.events.image_faults import apply_image_faults as retouched  # noqa  # fmt: skip  # FORWARD

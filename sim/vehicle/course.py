from trailbed.sim.vehicle.reference_path import ReferencePath as Course  # noqa  # fmt: skip  # FORWARD

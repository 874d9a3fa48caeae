from trailbed.system.mapping.queries import Occupancy  # noqa  # fmt: skip  # FORWARD

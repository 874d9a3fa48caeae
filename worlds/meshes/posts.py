from trailbed.worlds.structures.placement import HEADROOM  # noqa  # fmt: skip  # FORWARD

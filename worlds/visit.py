from trailbed.worlds.seasons import Visit  # noqa  # fmt: skip  # FORWARD

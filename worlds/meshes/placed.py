from trailbed.worlds.structures.placement import check_props  # noqa  # fmt: skip  # FORWARD

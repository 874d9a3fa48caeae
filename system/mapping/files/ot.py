from trailbed.system.mapping.map_files import encode_ot  # noqa  # fmt: skip  # FORWARD

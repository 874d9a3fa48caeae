from trailbed.system.mapping.map_files import encode_bt  # noqa  # fmt: skip  # FORWARD

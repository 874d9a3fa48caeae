from trailbed.system.mapping.map_files import ENCODERS, read_map, write_map  # noqa  # fmt: skip  # FORWARD

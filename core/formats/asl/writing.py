from trailbed.core.formats.euroc.writer import write_asl  # noqa  # fmt: skip  # FORWARD

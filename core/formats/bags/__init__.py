from trailbed.core.formats.ros import bag  # noqa  # fmt: skip  # FORWARD

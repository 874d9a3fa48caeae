from trailbed.system.vision.fast import find_corners  # noqa  # fmt: skip  # FORWARD

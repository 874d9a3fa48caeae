from trailbed.system.vision.reprojection import CORNER_SIGMA  # noqa  # fmt: skip  # FORWARD

from trailbed.system.vision.camera import StereoCamera  # noqa  # fmt: skip  # FORWARD

from trailbed.system.slam.stereo_slam import StereoSlamSettings  # noqa  # fmt: skip  # FORWARD

from trailbed.core.formats.kitti.odometry import write_sequence  # noqa  # fmt: skip  # FORWARD

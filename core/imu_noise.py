from trailbed.core.imu_errors import ImuNoise  # noqa  # fmt: skip  # FORWARD

from trailbed.core.imu_errors import ImuBiases  # noqa  # fmt: skip  # FORWARD

from trailbed.core.lie import wrap_angle  # noqa  # fmt: skip  # FORWARD
from trailbed.core.lie import rotation_from_rpy  # noqa  # fmt: skip  # FORWARD
from trailbed.core.lie import rpy_from_rotation  # noqa  # fmt: skip  # FORWARD
from trailbed.core.lie import yaw_of  # noqa  # fmt: skip  # FORWARD

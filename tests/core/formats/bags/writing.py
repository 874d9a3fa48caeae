from tests.core.formats.ros.bag_builder import START  # noqa  # fmt: skip  # FORWARD
from tests.core.formats.ros.bag_builder import at  # noqa  # fmt: skip  # FORWARD
from tests.core.formats.ros.bag_builder import fix  # noqa  # fmt: skip  # FORWARD
from tests.core.formats.ros.bag_builder import imu  # noqa  # fmt: skip  # FORWARD
from tests.core.formats.ros.bag_builder import odometry  # noqa  # fmt: skip  # FORWARD
from tests.core.formats.ros.bag_builder import quaternion  # noqa  # fmt: skip  # FORWARD
from tests.core.formats.ros.bag_builder import transform  # noqa  # fmt: skip  # FORWARD
from tests.core.formats.ros.bag_builder import write_bag  # noqa  # fmt: skip  # FORWARD

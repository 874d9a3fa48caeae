from trailbed.core.lie import Vector  # noqa  # fmt: skip  # FORWARD
from trailbed.core.lie import Quaternion  # noqa  # fmt: skip  # FORWARD
from trailbed.core.lie import AXES  # noqa  # fmt: skip  # FORWARD
from trailbed.core.lie import vector  # noqa  # fmt: skip  # FORWARD
from trailbed.core.lie import quaternion  # noqa  # fmt: skip  # FORWARD
from trailbed.core.lie import put  # noqa  # fmt: skip  # FORWARD
from trailbed.core.lie import put_column  # noqa  # fmt: skip  # FORWARD
from trailbed.core.lie import plus  # noqa  # fmt: skip  # FORWARD
from trailbed.core.lie import minus  # noqa  # fmt: skip  # FORWARD
from trailbed.core.lie import scaled  # noqa  # fmt: skip  # FORWARD
from trailbed.core.lie import plus_scaled  # noqa  # fmt: skip  # FORWARD
from trailbed.core.lie import dot  # noqa  # fmt: skip  # FORWARD
from trailbed.core.lie import cross  # noqa  # fmt: skip  # FORWARD
from trailbed.core.lie import unit_vector as unit  # noqa  # fmt: skip  # FORWARD
from trailbed.core.lie import rotated  # noqa  # fmt: skip  # FORWARD
from trailbed.core.lie import inverse  # noqa  # fmt: skip  # FORWARD
from trailbed.core.lie import quaternion_product as composed  # noqa  # fmt: skip  # FORWARD
from trailbed.core.lie import so3_exp as rotation_by  # noqa  # fmt: skip  # FORWARD

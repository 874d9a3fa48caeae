from trailbed.core.runtime.atomic_output import MANIFEST  # noqa  # fmt: skip  # FORWARD
from trailbed.core.runtime.atomic_output import check_writable  # noqa  # fmt: skip  # FORWARD
from trailbed.core.runtime.atomic_output import replacing  # noqa  # fmt: skip  # FORWARD

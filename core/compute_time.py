from trailbed.core.runtime.compute_time import ComputeTimer as Meter  # noqa  # fmt: skip  # FORWARD
from trailbed.core.runtime.compute_time import shared_result  # noqa  # fmt: skip  # FORWARD

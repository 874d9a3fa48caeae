from trailbed.core.runtime.scratch import remove_abandoned  # noqa  # fmt: skip  # FORWARD
from trailbed.core.runtime.scratch import scratch_folder  # noqa  # fmt: skip  # FORWARD

from trailbed.core.runtime.interrupts import interrupts_deferred  # noqa  # fmt: skip  # FORWARD
from trailbed.core.runtime.interrupts import unwinding_on_termination  # noqa  # fmt: skip  # FORWARD

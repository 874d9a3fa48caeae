from trailbed.sim.events.injection import Injection  # noqa  # fmt: skip  # FORWARD
from trailbed.sim.events.injection import inject  # noqa  # fmt: skip  # FORWARD

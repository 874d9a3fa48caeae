from trailbed.sim.render.projection import NEAR  # noqa  # fmt: skip  # FORWARD
from trailbed.sim.render.projection import perspective  # noqa  # fmt: skip  # FORWARD

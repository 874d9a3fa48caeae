from trailbed.system.vision.matching import LOWE_RATIO as CLEAR_RATIO  # noqa  # fmt: skip  # FORWARD
from trailbed.system.vision.matching import are_apart  # noqa  # fmt: skip  # FORWARD

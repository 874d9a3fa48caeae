from trailbed.core.metrics.place_recognition import HEADING_WEIGHT as FACING  # noqa  # fmt: skip  # FORWARD
from trailbed.core.metrics.place_recognition import Places  # noqa  # fmt: skip  # FORWARD
from trailbed.core.metrics.place_recognition import place_accuracies as shares_within  # noqa  # fmt: skip  # FORWARD

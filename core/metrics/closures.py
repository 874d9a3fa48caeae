from trailbed.core.metrics.place_recognition import Closure  # noqa  # fmt: skip  # FORWARD
from trailbed.core.metrics.place_recognition import count_false_closures as count_false  # noqa  # fmt: skip  # FORWARD

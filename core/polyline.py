from trailbed.core.trajectory import step_lengths  # noqa  # fmt: skip  # FORWARD
from trailbed.core.trajectory import cumulative_lengths as lengths_so_far  # noqa  # fmt: skip  # FORWARD
from trailbed.core.trajectory import interpolate_polyline as points_at  # noqa  # fmt: skip  # FORWARD

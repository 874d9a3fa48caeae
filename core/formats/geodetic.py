from trailbed.core.formats.trajectories import format_geodetic  # noqa  # fmt: skip  # FORWARD

from trailbed.tools.report.images import colour_scale  # noqa  # fmt: skip  # FORWARD

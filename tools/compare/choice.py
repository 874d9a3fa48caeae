from trailbed.tools.experiments.compare.tables import MetricSelection as Choice  # noqa  # fmt: skip  # FORWARD

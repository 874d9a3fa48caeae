from trailbed.tools.experiments.compare.ranking import rankings  # noqa  # fmt: skip  # FORWARD

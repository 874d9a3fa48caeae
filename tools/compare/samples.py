from trailbed.tools.experiments.compare.run_matrix import Sample  # noqa  # fmt: skip  # FORWARD

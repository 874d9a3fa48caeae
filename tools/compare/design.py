from trailbed.tools.experiments.compare.run_matrix import SweepCase as Case  # noqa  # fmt: skip  # FORWARD

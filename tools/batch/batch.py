from trailbed.tools.experiments.batch.batch import Batch  # noqa  # fmt: skip  # FORWARD

from trailbed.tools.experiments.batch.cache import Fingerprints  # noqa  # fmt: skip  # FORWARD

from trailbed.tools.experiments.batch.file_bundle import pack  # noqa  # fmt: skip  # FORWARD
from trailbed.tools.experiments.batch.file_bundle import relocated  # noqa  # fmt: skip  # FORWARD

from trailbed.core.formats.checks.time_overlap import clock_conflicts as clashes  # noqa  # fmt: skip  # FORWARD
from trailbed.core.formats.checks.time_overlap import crop_to_overlap as overlapping  # noqa  # fmt: skip  # FORWARD

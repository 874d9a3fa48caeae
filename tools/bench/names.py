from trailbed.tools.bench.registry import LONG, ON_REAL_DRIVES, PAPERS, QUICK  # noqa  # fmt: skip  # FORWARD

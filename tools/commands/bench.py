from trailbed.tools.bench.runner import run_benchmarks  # noqa  # fmt: skip  # FORWARD

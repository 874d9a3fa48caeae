from trailbed.tools.bench.ekf_vs_filterpy import measure_filter, ordered_log  # noqa  # fmt: skip  # FORWARD

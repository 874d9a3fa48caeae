from trailbed.tools.bench.ekf_vs_filterpy import FilterpyEkf  # noqa  # fmt: skip  # FORWARD

from trailbed.tools.bench.elas_vs_libelas import libelas, read_pair  # noqa  # fmt: skip  # FORWARD

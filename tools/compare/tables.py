from trailbed.tools.experiments.compare.tables import comparison_tables as tables_of  # noqa  # fmt: skip  # FORWARD

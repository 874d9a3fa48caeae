from trailbed.core.formats.checks.cross_sensor import cross_sensor_warnings as disagreements  # noqa  # fmt: skip  # FORWARD

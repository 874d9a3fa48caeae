from trailbed.core.formats.rig_file import LogSource as Source  # noqa  # fmt: skip  # FORWARD

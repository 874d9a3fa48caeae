from trailbed.core.formats.gpx import format_gpx  # noqa  # fmt: skip  # FORWARD

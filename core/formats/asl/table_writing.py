from trailbed.core.formats.euroc.writer import format_euroc  # noqa  # fmt: skip  # FORWARD

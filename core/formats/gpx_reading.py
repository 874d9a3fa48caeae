from trailbed.core.formats.gpx import GpxTrack  # noqa  # fmt: skip  # FORWARD
from trailbed.core.formats.gpx import read_gpx  # noqa  # fmt: skip  # FORWARD

from trailbed.core.metrics.gps_fit import GpsTrack  # noqa  # fmt: skip  # FORWARD
from trailbed.core.metrics.gps_fit import TrackFit  # noqa  # fmt: skip  # FORWARD
from trailbed.core.metrics.gps_fit import gps_track  # noqa  # fmt: skip  # FORWARD
from trailbed.core.metrics.gps_fit import pair_with_track  # noqa  # fmt: skip  # FORWARD
from trailbed.core.metrics.gps_fit import fit_to_track  # noqa  # fmt: skip  # FORWARD

"""A GPS receiver with satellite-based corrections."""

import math
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from trailbed.core.arrays import Floats, Points, read_only
from trailbed.core.calibration import GnssCalibration
from trailbed.core.geodesy import GeodeticOrigin
from trailbed.core.measurements import FixType, GpsFix
from trailbed.core.randomness import random_stream
from trailbed.core.recording import Stream
from trailbed.core.settings import Unit
from trailbed.sim.motion import Motion
from trailbed.sim.sensors.noise import gauss_markov, spell_starts
from trailbed.sim.sensors.reception import REFLECTION_TIME, Canopy, fault_shifts
from trailbed.sim.sensors.sensor import SensorSettings
from trailbed.sim.timeline import Timeline

_WHITE_SHARE = 0.05
"""Of the open sky's variance, chosen. The rest, from atmosphere and orbits, changes slowly."""
_CANOPY_CORRELATION_TIME = 5.0
"""s, chosen"""
_CANOPY_AXES = np.array([1.0, 1.0, 1.5])
"""Height suffers more, as all satellites are above the antenna."""
_CORRECTIONS_HIDDEN = 0.5
"""The cover above which the satellite that sends the corrections is not heard. Chosen."""
_CORRECTIONS_LAST = 10.0
"""s, chosen"""


class GpsSettings(SensorSettings):
    """Chosen so that on a forest trail 95 % of the fixes are within Chou's 3 m, in plan."""

    # No setting here, since a fix has no attitude that could be off.
    orientation_error: ClassVar[float] = 0.0  # type: ignore[misc]

    rate: Annotated[float, Unit("Hz")] = Field(
        1.0, gt=0.0, le=100.0, description="Fix rate (Chou, section 2.1)."
    )
    latency: Annotated[float, Unit("s")] = Field(
        0.15, ge=0.0, le=60.0, description="Latency to solve and send a fix."
    )
    horizontal_error: Annotated[float, Unit("m")] = Field(
        0.8, ge=0.0, le=1000.0, description="Sigma east and north under an open sky."
    )
    vertical_error: Annotated[float, Unit("m")] = Field(
        1.2, ge=0.0, le=1000.0, description="Vertical sigma under an open sky."
    )
    correlation_time: Annotated[float, Unit("s")] = Field(
        60.0, ge=1e-3, le=1e5, description="Correlation time of the Gauss-Markov error."
    )
    canopy_error: Annotated[float, Unit("m")] = Field(
        1.6, ge=0.0, le=1000.0, description="Further sigma under a closed canopy."
    )
    multipath_share: float = Field(
        0.1,
        ge=0.0,
        le=1.0,
        description="Share of the time under a closed canopy that has multipath.",
    )
    multipath_error: Annotated[float, Unit("m")] = Field(
        2.5, ge=0.0, le=1000.0, description="Sigma of a multipath jump."
    )


def gps_stream(
    settings: GpsSettings,
    origin: GeodeticOrigin,
    canopy: Canopy,
    motion: Motion,
    timeline: Timeline,
    seed: int,
) -> Stream[GpsFix]:
    stamps = settings.stamps(motion.end)
    antenna = motion.truth(stamps).of_attached(settings.true_mount(seed, "gps")).positions
    cover = canopy(antenna[:, :2])

    errors, variances = _known_errors(settings, cover, seed)
    errors += _multipath(settings, cover, seed)
    errors += fault_shifts("gps", stamps, settings.rate, timeline, seed)
    places = origin.to_geodetic(antenna + errors).tolist()
    fixes = _fix_types(cover, settings.rate)

    def read(index: int) -> GpsFix:
        latitude, longitude, altitude = places[index]
        covariance = read_only(np.diag(variances[index]))
        return GpsFix(stamps.item(index), latitude, longitude, altitude, covariance, fixes[index])

    calibration = GnssCalibration(body_from_sensor=settings.body_from_mount, rate=settings.rate)
    return Stream(calibration, stamps, read)


def _known_errors(settings: GpsSettings, cover: Floats, seed: int) -> tuple[Points, Floats]:
    """Those that the receiver can tell the size of, and their variances."""
    shape, rate = (len(cover), 3), settings.rate
    white = random_stream(seed, "gps", "white").standard_normal(shape)
    slow = gauss_markov(random_stream(seed, "gps", "slow"), shape, rate, settings.correlation_time)
    leaves = gauss_markov(
        random_stream(seed, "gps", "canopy"), shape, rate, _CANOPY_CORRELATION_TIME
    )
    in_the_open = np.array([settings.horizontal_error] * 2 + [settings.vertical_error])
    under_trees = settings.canopy_error * np.outer(cover, _CANOPY_AXES)
    errors = in_the_open * (math.sqrt(_WHITE_SHARE) * white + math.sqrt(1.0 - _WHITE_SHARE) * slow)
    return errors + under_trees * leaves, in_the_open**2 + under_trees**2


def _multipath(settings: GpsSettings, cover: Floats, seed: int) -> Points:
    """A jump holds for a spell. The denser the trees, the more spells have one."""
    count = len(cover)
    spells = spell_starts(
        random_stream(seed, "gps", "spells"), count, settings.rate, REFLECTION_TIME
    )
    chances = random_stream(seed, "gps", "reflections").random(count)
    jumps = random_stream(seed, "gps", "jumps").standard_normal((count, 3))
    jumps[chances >= settings.multipath_share * cover] = 0.0
    return settings.multipath_error * jumps[spells]


def _fix_types(cover: Floats, rate: float) -> list[FixType]:
    indices = np.arange(len(cover))
    last_heard = np.maximum.accumulate(np.where(cover <= _CORRECTIONS_HIDDEN, indices, 0))
    are_stale = (indices - last_heard) / rate > _CORRECTIONS_LAST
    return [FixType.AUTONOMOUS if stale else FixType.DIFFERENTIAL for stale in are_stale]

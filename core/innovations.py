"""A filter's innovation statistics for one input stream."""

from typing import NamedTuple

from trailbed.core.arrays import Floats, Ints, Mask, Stamps


class Innovations(NamedTuple):
    """Innovation statistics, with one row for each measurement that the filter tested."""

    stamps: Stamps
    nis: Floats  # Normalized innovation squared: chi-square, if the filter is consistent
    degrees_of_freedom: Ints
    accepted: Mask  # False where a gate rejected the measurement

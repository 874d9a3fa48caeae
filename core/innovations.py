"""How surprised a filter was by a sensor's measurements."""

from typing import NamedTuple

from trailbed.core.arrays import Floats, Ints, Mask, Stamps


class Innovations(NamedTuple):
    """A row for each measurement that the filter compared with its prediction."""

    stamps: Stamps
    nis: Floats
    """The normalised innovation squared: chi-square, if the filter's model is right."""
    degrees_of_freedom: Ints
    """How many numbers were compared."""
    accepted: Mask
    """False where a gate kept the measurement out."""

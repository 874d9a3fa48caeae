"""Surface types, and the friction, shear modulus and rolling resistance of each."""

from enum import StrEnum
from typing import NamedTuple


class Surface(StrEnum):
    """A type of ground, which sets traction and appearance."""

    DIRT = "dirt"
    GRAVEL = "gravel"
    GRASS = "grass"
    MUD = "mud"
    SAND = "sand"
    SNOW = "snow"
    ICE = "ice"

    @property
    def code(self) -> int:
        """Return the number that stands for this surface in a heightfield."""
        return list(Surface).index(self)


class Traction(NamedTuple):
    """A surface's parameters in the tyre model."""

    friction: float  # shear strength per unit of load
    shear_modulus: float  # m of shear at which 63 % of that is reached; more on soft ground
    rolling_resistance: float  # drag per unit of load


# Each value is chosen within the typical figures in Wong, Theory of Ground Vehicles, chapters 1
# and 2. Friction: earth road 0.68 dry and 0.4 to 0.55 wet, gravel 0.55 to 0.6, packed snow 0.2,
# ice 0.1. Rolling resistance: gravel 0.02, unpaved road 0.05, field 0.1 to 0.35. Shear modulus:
# firm ground about 1 cm, loose sand 2.5 cm, fresh snow 2.5 to 5 cm. Grass, the friction of sand,
# the moduli of mud and ice and the resistances of snow and ice are assumed.
TRACTION = {
    Surface.DIRT: Traction(0.65, 0.010, 0.05),
    Surface.GRAVEL: Traction(0.55, 0.012, 0.02),
    Surface.GRASS: Traction(0.40, 0.012, 0.06),
    Surface.MUD: Traction(0.45, 0.030, 0.17),
    Surface.SAND: Traction(0.55, 0.025, 0.20),
    Surface.SNOW: Traction(0.28, 0.025, 0.05),
    Surface.ICE: Traction(0.10, 0.003, 0.015),
}

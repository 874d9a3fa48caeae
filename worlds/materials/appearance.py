"""The materials of props and of the ground, and their semantic labels. All values are chosen."""

from enum import Enum, IntEnum, auto
from typing import NamedTuple

from trailbed.worlds.materials.colour import Colour
from trailbed.worlds.materials.surfaces import Surface
from trailbed.worlds.materials.textures import Pattern


class Label(IntEnum):
    """The semantic class of a pixel. The ground's is its `Surface.code` plus `Label.DIRT`."""

    SKY = 0
    DIRT = 1
    GRAVEL = 2
    GRASS = 3
    MUD = 4
    SAND = 5
    SNOW = 6
    ICE = 7
    WOOD = 8
    FOLIAGE = 9  # of trees and bushes
    LOW_PLANTS = 10
    ROCK = 11
    OBJECT = 12  # a prop from a mesh file


class Seasonality(Enum):
    """How a material changes with the seasons."""

    CONSTANT = auto()
    DECIDUOUS = auto()
    BLOSSOMING = auto()
    FERN = auto()
    GRASS = auto()
    FLOWER = auto()


class Material(NamedTuple):
    """A prop's material. `seasons.in_season` derives the other seasons' from summer's."""

    colour: Colour
    pattern: Pattern
    label: Label
    seasonality: Seasonality = Seasonality.CONSTANT


EARTH: Colour = (0.27, 0.21, 0.145)
LEAF_GREEN: Colour = (0.12, 0.20, 0.055)
GRASS_GREEN: Colour = (0.115, 0.17, 0.045)
SAGE: Colour = (0.20, 0.21, 0.12)
FAR_WOODS: Colour = (0.035, 0.06, 0.035)  # seen from afar, so it includes self-shadowing
FAR_ROCK: Colour = (0.22, 0.16, 0.125)  # likewise
PETALS: tuple[Colour, ...] = ((0.8, 0.8, 0.72), (0.8, 0.62, 0.04), (0.42, 0.22, 0.6))

ROUGH_BARK = Material((0.17, 0.135, 0.10), Pattern.FURROWS, Label.WOOD)
PALE_BARK = Material((0.40, 0.38, 0.33), Pattern.BLOTCHES, Label.WOOD)
RED_BARK = Material((0.24, 0.135, 0.08), Pattern.FURROWS, Label.WOOD)
DEAD_WOOD = Material((0.25, 0.21, 0.16), Pattern.FURROWS, Label.WOOD)
STONE = Material((0.31, 0.28, 0.245), Pattern.GRANITE, Label.ROCK)
NEEDLES = Material((0.06, 0.125, 0.06), Pattern.BOUGH, Label.FOLIAGE)
LEAVES = Material(LEAF_GREEN, Pattern.SPRAY, Label.FOLIAGE, Seasonality.DECIDUOUS)
FRONDS = Material(LEAF_GREEN, Pattern.FROND, Label.LOW_PLANTS, Seasonality.FERN)
GRASS = Material(GRASS_GREEN, Pattern.BLADES, Label.LOW_PLANTS, Seasonality.GRASS)


class GroundMaterial(NamedTuple):
    """The appearance of one surface type."""

    colour: Colour  # of the bare ground
    contrast: float  # the strength of its texture, which also selects the texture
    growth: float = 0.0  # share that grass, or leaf litter under trees, covers
    wetness: float = 0.0  # at 1, puddles fill hollows and wheel tracks; at 2, all is glazed


SOIL_CONTRAST = 0.45  # from here up the texture is soil, and below it ripples
GRAVEL_CONTRAST = 0.95  # from here up it is gravel
ROCK_CONTRAST = 1.25  # from here up it is solid rock
ROCK_FACE = GroundMaterial((0.33, 0.28, 0.22), 1.6)  # where it is too steep for gravel or snow


def ground_materials(dirt_colour: Colour = EARTH) -> dict[Surface, GroundMaterial]:
    """Return each surface's material, in the order of their codes."""
    return {
        Surface.DIRT: GroundMaterial(dirt_colour, 0.85),
        Surface.GRAVEL: GroundMaterial((0.34, 0.32, 0.29), 1.0),
        Surface.GRASS: GroundMaterial(dirt_colour, 0.85, growth=1.0),
        Surface.MUD: GroundMaterial((0.12, 0.082, 0.05), 0.55, wetness=1.0),
        Surface.SAND: GroundMaterial((0.58, 0.42, 0.24), 0.3),
        Surface.SNOW: GroundMaterial((0.88, 0.90, 0.94), 0.1),
        Surface.ICE: GroundMaterial((0.50, 0.60, 0.70), 0.15, wetness=2.0),
    }

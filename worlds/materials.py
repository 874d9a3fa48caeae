"""What things look like. Colours are mean reflectances in linear RGB, and all are chosen."""

from enum import Enum, IntEnum, auto
from typing import NamedTuple, TypeAlias

from trailbed.worlds.surfaces import Surface
from trailbed.worlds.textures import Pattern

Colour: TypeAlias = tuple[float, float, float]


class Label(IntEnum):
    """What a pixel shows. The ground's labels are its `Surface.code` plus `Label.DIRT`."""

    SKY = 0
    DIRT = 1
    GRAVEL = 2
    GRASS = 3
    MUD = 4
    SAND = 5
    SNOW = 6
    ICE = 7
    WOOD = 8
    FOLIAGE = 9
    """Of trees and bushes."""
    LOW_PLANTS = 10
    ROCK = 11
    OBJECT = 12
    """A prop from a mesh file."""


class Habit(Enum):
    """How something changes with the seasons."""

    CONSTANT = auto()
    DECIDUOUS = auto()
    BLOSSOMING = auto()
    FERN = auto()
    GRASS = auto()
    FLOWER = auto()


class Material(NamedTuple):
    """As it is in summer."""

    colour: Colour
    pattern: Pattern
    label: Label
    habit: Habit = Habit.CONSTANT


EARTH: Colour = (0.27, 0.21, 0.145)
LEAF_GREEN: Colour = (0.12, 0.20, 0.055)
NEEDLE_GREEN: Colour = (0.06, 0.125, 0.06)
GRASS_GREEN: Colour = (0.115, 0.17, 0.045)
SAGE: Colour = (0.20, 0.21, 0.12)
FAR_WOODS: Colour = (0.035, 0.06, 0.035)
FAR_ROCK: Colour = (0.22, 0.16, 0.125)
"""Both are seen from so far away that they include their own shadows."""
PETALS: tuple[Colour, ...] = ((0.8, 0.8, 0.72), (0.8, 0.62, 0.04), (0.42, 0.22, 0.6))

ROUGH_BARK = Material((0.17, 0.135, 0.10), Pattern.FURROWS, Label.WOOD)
PALE_BARK = Material((0.40, 0.38, 0.33), Pattern.BLOTCHES, Label.WOOD)
RED_BARK = Material((0.24, 0.135, 0.08), Pattern.FURROWS, Label.WOOD)
DEAD_WOOD = Material((0.25, 0.21, 0.16), Pattern.FURROWS, Label.WOOD)
STONE = Material((0.31, 0.28, 0.245), Pattern.GRANITE, Label.ROCK)
NEEDLES = Material(NEEDLE_GREEN, Pattern.BOUGH, Label.FOLIAGE)
LEAVES = Material(LEAF_GREEN, Pattern.SPRAY, Label.FOLIAGE, Habit.DECIDUOUS)
FRONDS = Material(LEAF_GREEN, Pattern.FROND, Label.LOW_PLANTS, Habit.FERN)
GRASS = Material(GRASS_GREEN, Pattern.BLADES, Label.LOW_PLANTS, Habit.GRASS)


class GroundLook(NamedTuple):
    colour: Colour
    """Of the bare ground."""
    contrast: float
    """How strongly its grain shows, and which: see `SMOOTH`, `STONY` and `ROCKY`."""
    growth: float = 0.0
    """The share that grass, or fallen leaves under trees, cover."""
    wetness: float = 0.0
    """At 1, water stands in the hollows and the wheel tracks. At 2, all of it is glazed."""


SMOOTH, STONY, ROCKY = 0.45, 0.95, 1.25
"""Contrasts. Ground is rippled below the first, then soil, then gravel, then solid rock."""
ROCK_FACE = GroundLook((0.33, 0.28, 0.22), 1.6)
"""Where it is too steep for gravel or snow to lie."""

GROUND_LOOKS = {
    Surface.DIRT: GroundLook(EARTH, 0.85),
    Surface.GRAVEL: GroundLook((0.34, 0.32, 0.29), 1.0),
    Surface.GRASS: GroundLook(EARTH, 0.85, growth=1.0),
    Surface.MUD: GroundLook((0.12, 0.082, 0.05), 0.55, wetness=1.0),
    Surface.SAND: GroundLook((0.58, 0.42, 0.24), 0.3),
    Surface.SNOW: GroundLook((0.88, 0.90, 0.94), 0.1),
    Surface.ICE: GroundLook((0.50, 0.60, 0.70), 0.15, wetness=2.0),
}

"""What changes between visits to a world: seasonal colours and foliage, and moved objects."""

from enum import StrEnum
from typing import NamedTuple

from pydantic import Field

from trailbed.core.settings import Settings
from trailbed.worlds.materials.appearance import (
    GRASS_GREEN,
    LEAF_GREEN,
    Label,
    Material,
    Seasonality,
)
from trailbed.worlds.materials.colour import Colour
from trailbed.worlds.materials.textures import Pattern


class Season(StrEnum):
    SPRING = "spring"
    SUMMER = "summer"
    AUTUMN = "autumn"
    WINTER = "winter"


class Visit(Settings):
    """The state of a world during one drive."""

    season: Season = Season.SUMMER
    changed_objects: float = Field(
        0.0, ge=0.0, le=1.0, description="Share of the loose objects that have moved or vanished."
    )


class SeasonPalette(NamedTuple):
    """The colours of plants and leaf litter in one season. All values are chosen."""

    leaves: tuple[Colour, ...]  # each variant takes one; empty keeps summer's
    ferns: Colour
    grass: Colour
    litter: Colour
    litter_cover: float  # of the ground under trees, relative to summer
    crown_opacity: float  # of a broadleaf


_TWIGS: Colour = (0.12, 0.10, 0.085)
_BLOSSOM: Colour = (0.72, 0.60, 0.60)
_SPRING_LEAVES = ((0.20, 0.28, 0.065), (0.16, 0.26, 0.06))
_AUTUMN_LEAVES = ((0.44, 0.31, 0.05), (0.32, 0.16, 0.04), (0.24, 0.22, 0.05), (0.27, 0.09, 0.04))

SEASON_PALETTES = {
    Season.SPRING: SeasonPalette(
        _SPRING_LEAVES, (0.17, 0.27, 0.06), (0.12, 0.21, 0.04), (0.15, 0.115, 0.07), 0.8, 0.45
    ),
    Season.SUMMER: SeasonPalette((), LEAF_GREEN, GRASS_GREEN, (0.16, 0.11, 0.06), 1.0, 0.6),
    Season.AUTUMN: SeasonPalette(
        _AUTUMN_LEAVES, (0.27, 0.15, 0.05), (0.19, 0.175, 0.06), (0.24, 0.135, 0.05), 3.0, 0.45
    ),
    Season.WINTER: SeasonPalette(
        (_TWIGS,), (0.16, 0.10, 0.055), (0.24, 0.195, 0.11), (0.14, 0.10, 0.065), 2.0, 0.15
    ),
}
_THINNED = {
    Pattern.SPRAY: Pattern.THIN_SPRAY,
    Pattern.BRANCH: Pattern.THIN_BRANCH,
    Pattern.CROWN: Pattern.BRANCH,
}


def in_season(material: Material, season: Season, variant: int) -> Material:
    """Return a summer material as it is in `season`. The geometry never changes."""
    palette, seasonality = SEASON_PALETTES[season], material.seasonality
    is_in_flower = seasonality is Seasonality.FLOWER and season is Season.SPRING
    if seasonality is Seasonality.CONSTANT or season is Season.SUMMER or is_in_flower:
        return material
    if seasonality is Seasonality.FERN:
        return material._replace(colour=palette.ferns)
    if seasonality in (Seasonality.GRASS, Seasonality.FLOWER):
        return material._replace(colour=palette.grass)
    if season is Season.WINTER:
        bare = Pattern.BARE_SPRAY if material.pattern is Pattern.SPRAY else Pattern.BARE_BRANCH
        return material._replace(colour=_TWIGS, pattern=bare, label=Label.WOOD)
    is_in_blossom = seasonality is Seasonality.BLOSSOMING and season is Season.SPRING
    colour = _BLOSSOM if is_in_blossom else palette.leaves[variant % len(palette.leaves)]
    return material._replace(colour=colour, pattern=_THINNED[material.pattern])

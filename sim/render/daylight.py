"""The sun's position, and the illuminance from sun and sky through clouds and fog."""

import math
from typing import NamedTuple

import numpy as np

from trailbed.core.arrays import Floats
from trailbed.sim.atmosphere.conditions import Conditions
from trailbed.worlds.materials.colour import GREY, Band
from trailbed.worlds.seasons import Season

_DECLINATIONS = {  # deg toward the near pole, with the dates in the north
    Season.SPRING: 11.5,  # 20 April
    Season.SUMMER: 23.44,  # the solstice
    Season.AUTUMN: -11.5,  # 23 October
    Season.WINTER: -23.44,  # the solstice
}
_SOLAR_ILLUMINANCE = 127_500.0  # lx above the atmosphere
_OPTICAL_DEPTH = 0.21  # of a clear atmosphere, per air mass
_WAVELENGTHS = np.array([610.0, 550.0, 465.0]) / 550.0  # of red, green and blue
_RGB_OPTICAL_DEPTHS = 0.098 * _WAVELENGTHS**-4.0 + 0.112 * _WAVELENGTHS**-1.3  # Rayleigh, Angstrom
# lx from a clear, moonless sky, by the sun's elevation in degrees
_TWILIGHT = {-18.0: 0.002, -12.0: 0.01, -6.0: 3.4, -3.0: 85.0, 0.0: 750.0, 5.0: 5376.0}
_WHITE_AIR_MASS = 0.6  # fixes the white balance, so that the high sun plus its sky is about white
_SKY_COLOUR = np.array([0.56, 1.0, 1.7])  # linear RGB, chosen
_CLEAR_VISIBILITY = 25_000.0  # m; the clear atmosphere includes this much haze
_FOG_HEIGHT = 100.0  # m, chosen
_DROPLET_ASYMMETRY = 0.85


class Daylight(NamedTuple):
    """The natural light in one band, scaled so that white light has the same lux in each."""

    to_sun: Floats  # a unit vector, east, north and up
    direct: float  # lx on a surface that faces the sun through a gap in the clouds
    diffuse: float  # lx from the sky on open level ground
    clouds: float  # share of the sky
    cloudless: float  # lx that the sky would give without clouds or fog
    horizon_tint: float  # this band's strength near the sun and the horizon, over the blue sky's
    extinction: float  # 1/m, of the air near the ground
    fog_opacity: float  # share of the sky that fog hides

    @property
    def total(self) -> float:
        """Return the lux on open level ground, averaged over the clouds' shadows."""
        return self.diffuse + (1.0 - self.clouds) * self.direct * max(float(self.to_sun[2]), 0.0)


def sun_direction(latitude: float, solar_time: float, season: Season = Season.SUMMER) -> Floats:
    """Return the unit vector to the sun. `latitude` is in degrees, and the season is local."""
    declination = math.radians(_DECLINATIONS[season]) * math.copysign(1.0, latitude)
    hour_angle, tilt = math.radians(15.0 * (solar_time - 12.0)), math.radians(latitude)
    polar, meridional = math.sin(declination), math.cos(declination) * math.cos(hour_angle)
    east = -math.cos(declination) * math.sin(hour_angle)
    north = polar * math.cos(tilt) - meridional * math.sin(tilt)
    return np.array([east, north, polar * math.sin(tilt) + meridional * math.cos(tilt)])


def daylight(latitude: float, conditions: Conditions, band: Band = GREY) -> Daylight:
    """Attenuate the clear-sky sunlight and skylight by clouds, and then by fog."""
    to_sun = sun_direction(latitude, conditions.time_of_day, conditions.season)
    elevation = math.degrees(math.asin(min(max(to_sun[2], -1.0), 1.0)))
    rise, clouds, air_mass = max(float(to_sun[2]), 0.0), conditions.clouds, _air_mass(elevation)
    sun_tint = _tint(np.exp(-_RGB_OPTICAL_DEPTHS * (air_mass - _WHITE_AIR_MASS)), band)
    sky_tint = _tint(_SKY_COLOUR, band)
    direct = sun_tint * _SOLAR_ILLUMINANCE * math.exp(-_OPTICAL_DEPTH * air_mass) * (rise > 0.0)
    cloudless = sky_tint * _clear_diffuse(elevation)
    # Kasten and Czeplak (1980). Whatever of this total is not direct sunlight is diffuse.
    total = (cloudless + direct * rise) * (1.0 - 0.75 * clouds**3.4)

    extinction = _extinction(conditions.visibility)
    fog_depth = _FOG_HEIGHT * max(extinction - _extinction(_CLEAR_VISIBILITY), 0.0)
    # The two-stream solution for a layer that scatters and does not absorb.
    total /= 1.0 + 0.75 * (1.0 - _DROPLET_ASYMMETRY) * fog_depth
    direct *= math.exp(-fog_depth * air_mass) * (clouds < 1.0)
    diffuse = total - (1.0 - clouds) * direct * rise
    horizon_tint = sun_tint ** (0.4 * math.exp(min(elevation, 0.0) / 4.0)) / sky_tint
    opacity = 1.0 - math.exp(-2.0 * fog_depth)
    return Daylight(to_sun, direct, diffuse, clouds, cloudless, horizon_tint, extinction, opacity)


def _extinction(visibility: float) -> float:
    """Apply Koschmieder's law: the visibility is the distance that leaves 5 % of a contrast."""
    return -math.log(0.05) / visibility


def _tint(colour: Floats, band: Band) -> float:
    return float(colour @ band / (colour @ GREY))


def _air_mass(elevation: float) -> float:
    """Return the relative optical air mass, by Kasten and Young (1989)."""
    above = max(elevation, 0.0)
    return 1.0 / (math.sin(math.radians(above)) + 0.50572 * (above + 6.07995) ** -1.6364)


def _clear_diffuse(elevation: float) -> float:
    if elevation < max(_TWILIGHT):
        return math.exp(np.interp(elevation, list(_TWILIGHT), np.log(list(_TWILIGHT.values()))))
    # This and the direct light are the IES clear-sky model.
    return 800.0 + 15_500.0 * math.sqrt(math.sin(math.radians(elevation)))

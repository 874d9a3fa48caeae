"""Conversions between WGS 84 coordinates, the ENU world frame and UTM.

The world frame is the east-north-up tangent frame at an origin on the WGS 84 ellipsoid. Unlike UTM
it has no zone borders, no scale error and no grid north.
"""

from functools import lru_cache
from typing import Annotated

import numpy as np
from pydantic import Field
from pyproj import Transformer
from pyproj.enums import TransformDirection
from scipy.spatial.transform import Rotation

from trailbed.core.arrays import Floats, Points
from trailbed.core.pose import Pose
from trailbed.core.settings import Settings, Unit


class GeodeticOrigin(Settings):
    """The geodetic position of the world frame's origin."""

    latitude: Annotated[float, Unit("deg")] = Field(
        ge=-90.0, le=90.0, description="Latitude north of the equator."
    )
    longitude: Annotated[float, Unit("deg")] = Field(
        ge=-180.0, le=180.0, description="Longitude east of Greenwich."
    )
    altitude: Annotated[float, Unit("m")] = Field(
        0.0, ge=-1e4, le=1e5, description="Height above the ellipsoid."
    )

    def to_world(self, geodetic: Floats) -> Points:
        """Convert (..., 3) latitude, longitude and altitude to east, north and up."""
        latitude, longitude, altitude = np.moveaxis(geodetic, -1, 0)
        return np.stack(_tangent_frame(self).transform(longitude, latitude, altitude), axis=-1)

    def to_geodetic(self, points_world: Points) -> Floats:
        """Convert (..., 3) east, north and up to latitude, longitude and altitude."""
        east, north, up = np.moveaxis(points_world, -1, 0)
        longitude, latitude, altitude = _tangent_frame(self).transform(
            east, north, up, direction=TransformDirection.INVERSE
        )
        return np.stack([latitude, longitude, altitude], axis=-1)

    def world_from(self, other: "GeodeticOrigin") -> Pose:
        """Return the transform from the other origin's world frame into this one's."""
        axis_length = 1000.0
        start, *ends = self.to_world(other.to_geodetic(axis_length * np.eye(4, 3, -1)))
        return Pose(
            Rotation.from_matrix(np.transpose(ends - start) / axis_length).as_matrix(), start
        )

    @property
    def utm_zone(self) -> str:
        """The origin's zone and hemisphere, as in "17N"."""
        number = int((self.longitude + 180.0) // 6.0) % 60 + 1
        return f"{number}{'N' if self.latitude >= 0 else 'S'}"

    def to_utm(self, points_world: Points) -> Floats:
        """Convert to easting, northing and altitude, in `utm_zone` even beyond its border."""
        latitude, longitude, altitude = np.moveaxis(self.to_geodetic(points_world), -1, 0)
        return np.stack([*_utm(self.utm_zone).transform(longitude, latitude), altitude], axis=-1)


@lru_cache(maxsize=16)
def _utm(zone: str) -> Transformer:
    south = " +south" if zone.endswith("S") else ""
    return Transformer.from_pipeline(f"+proj=utm +ellps=WGS84 +zone={zone[:-1]}{south}")


@lru_cache(maxsize=16)
def _tangent_frame(origin: GeodeticOrigin) -> Transformer:
    return Transformer.from_pipeline(
        "+proj=pipeline +step +proj=cart +ellps=WGS84 +step +proj=topocentric +ellps=WGS84 "
        f"+lat_0={origin.latitude!r} +lon_0={origin.longitude!r} +h_0={origin.altitude!r}"
    )

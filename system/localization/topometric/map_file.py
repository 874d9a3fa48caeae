"""The map of `topometric` on disk. docs/formats.md describes its arrays."""

from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from trailbed.core.arrays import Floats
from trailbed.core.formats.map_format import Arrays, Layout, MapFormat
from trailbed.core.geodesy import GeodeticOrigin
from trailbed.core.metrics.places import Places
from trailbed.system.localization.route_file import ROUTE_LAYOUT, read_places, route_arrays
from trailbed.system.localization.topometric.appearance import (
    APPEARANCES,
    Appearance,
    Descriptor,
    Looks,
    RangeProfile,
)
from trailbed.system.localization.topometric.likelihood import Taught
from trailbed.system.views import Side

_PARTS = ("codes", "means", "bases")
"""Of `Looks`, in order."""


def _layout_of(sensor: str) -> Layout:
    each, inputs = f"{sensor}s", f"{sensor} inputs"
    return {
        each: ("U", (each,)),
        f"{sensor}_codes": ("i1", (each, "places", f"{sensor} descriptors", f"{sensor} length")),
        f"{sensor}_means": ("<f4", (each, inputs)),
        f"{sensor}_bases": ("<f2", (each, inputs, f"{sensor} components")),
        f"{sensor}_likelihoods": ("<f8", (each, 3)),
    }


FORMAT = MapFormat(
    "topometric",
    1,
    {
        **ROUTE_LAYOUT,
        "spacing": ("<f8", ()),
        "speed": ("<f8", ()),
        "period": ("<f8", ()),
        "descriptor": ("U", ()),
        "side": ("U", ()),
        **_layout_of("camera"),
        **_layout_of("lidar"),
        "statistics": ("<f2", ("lidars", "places", 2)),
        "statistics_likelihoods": ("<f8", ("lidars", 2, 3)),
    },
    with_gaps=("statistics",),
)


class SensorRecord(NamedTuple):
    looks: Looks
    taught: Taught


class LidarRecord(NamedTuple):
    profiles: SensorRecord
    statistics: Floats
    """(places, 2): mean and deviation. NaN where nothing came back."""
    of_statistics: tuple[Taught, ...]


class TopometricMap(NamedTuple):
    places: Places
    deviations: Floats
    """(places, 3), m, of their teach positions"""
    spacing: float
    """m"""
    speed: float
    """m/s, the usual one of the teach drive"""
    period: float
    """s, between its images"""
    descriptor: Descriptor
    side: Side
    cameras: dict[str, SensorRecord]
    lidars: dict[str, LidarRecord]


def write_map(path: Path, whole: TopometricMap, origin: GeodeticOrigin | None) -> None:
    count, lidars = len(whole.places.poses), whole.lidars.values()
    profiles = {name: lidar.profiles for name, lidar in whole.lidars.items()}
    content = route_arrays(whole.places, whole.deviations, origin) | {
        "spacing": whole.spacing,
        "speed": whole.speed,
        "period": whole.period,
        "descriptor": whole.descriptor.value,
        "side": whole.side.value,
        **_arrays_of("camera", whole.cameras, APPEARANCES[whole.descriptor], count),
        **_arrays_of("lidar", profiles, RangeProfile, count),
        "statistics": np.reshape([each.statistics for each in lidars], (-1, count, 2)),
        "statistics_likelihoods": [each.of_statistics for each in lidars],
    }
    FORMAT.write(path, content)


def read_map(path: Path, origin: GeodeticOrigin | None) -> TopometricMap:
    """In the world frame of that origin."""
    with FORMAT.reading(path) as arrays:
        descriptor, side = Descriptor(arrays["descriptor"].item()), Side(arrays["side"].item())
        spacing, speed, period = (arrays[key].item() for key in ("spacing", "speed", "period"))
        if min(spacing, speed, period) <= 0.0:
            raise ValueError("its spacing, speed or period is not positive")
        lidars = {
            name: LidarRecord(
                profiles,
                arrays["statistics"][index].astype(np.float32),
                tuple(map(_taught, arrays["statistics_likelihoods"][index])),
            )
            for index, (name, profiles) in enumerate(
                _records("lidar", arrays, RangeProfile).items()
            )
        }
        cameras = _records("camera", arrays, APPEARANCES[descriptor])
        route = read_places(arrays, origin), arrays["deviations"]
    return TopometricMap(*route, spacing, speed, period, descriptor, side, cameras, lidars)


def _arrays_of(
    sensor: str, records: Mapping[str, SensorRecord], kind: type[Appearance], places: int
) -> Arrays:
    shapes = (places, *kind.code_shape), kind.basis_shape[:1], kind.basis_shape
    arrays: Arrays = {
        f"{sensor}_{part}": np.reshape(
            [each.looks[i] for each in records.values()], (len(records), *shape)
        )
        for i, (part, shape) in enumerate(zip(_PARTS, shapes, strict=True))
    }
    taught = [each.taught for each in records.values()]
    return arrays | {f"{sensor}s": list(records), f"{sensor}_likelihoods": taught}


def _records(sensor: str, arrays: Arrays, kind: type[Appearance]) -> dict[str, SensorRecord]:
    codes, means, bases = (arrays[f"{sensor}_{part}"] for part in _PARTS)
    if (codes.shape[2:], bases.shape[1:]) != (kind.code_shape, kind.basis_shape):
        raise ValueError(f'"{sensor}_codes" holds another kind of descriptor')
    return {
        name: SensorRecord(
            Looks(codes[i], means[i], bases[i]), _taught(arrays[f"{sensor}_likelihoods"][i])
        )
        for i, name in enumerate(arrays[f"{sensor}s"].tolist())
    }


def _taught(values: Floats) -> Taught:
    if (taught := Taught(*values.tolist())).mean <= 0.0:
        raise ValueError("a likelihood's mean is not positive")
    return taught

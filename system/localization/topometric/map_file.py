"""The map of `topometric` and its file. docs/formats.md describes the arrays."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import repeat
from pathlib import Path

import numpy as np

from trailbed.core.arrays import Floats
from trailbed.core.formats.map_format import ArrayLayout, Arrays, MapFormat
from trailbed.core.geodesy import GeodeticOrigin
from trailbed.system.localization.route_map import ROUTE_LAYOUT, RouteMap, read_route
from trailbed.system.localization.sensor_selection import Side
from trailbed.system.localization.topometric.observation_models import (
    DescriptorLayer,
    LidarLayer,
    NeighbourStatistics,
)
from trailbed.system.localization.topometric.similarity import (
    IMAGE_INDICES,
    DescriptorKind,
    PlaceCodes,
    PlaceIndex,
    RangeProfileIndex,
)

_CODE_ARRAYS = ("codes", "means", "bases")  # in the order of the fields of `PlaceCodes`


def _layers_layout(sensor: str) -> ArrayLayout:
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
        **_layers_layout("camera"),
        **_layers_layout("lidar"),
        "statistics": ("<f2", ("lidars", "places", 2)),
        "statistics_likelihoods": ("<f8", ("lidars", 2, 3)),
    },
    nan_allowed=("statistics",),
)


@dataclass(frozen=True, eq=False)
class TopometricMap(RouteMap):
    """Evenly spaced places, with a layer of descriptors for each sensor."""

    spacing: float  # m
    speed: float  # m/s, the teach drive's median
    period: float  # s, between the teach drive's images
    descriptor: DescriptorKind
    side: Side
    cameras: dict[str, DescriptorLayer]
    lidars: dict[str, LidarLayer]


def write_map(path: Path, route: TopometricMap, origin: GeodeticOrigin | None) -> None:
    count, lidars = len(route.places.poses), route.lidars.values()
    profiles = {name: lidar.profiles for name, lidar in route.lidars.items()}
    content = route.arrays(origin) | {
        **_layers_arrays("camera", route.cameras, IMAGE_INDICES[route.descriptor], count),
        **_layers_arrays("lidar", profiles, RangeProfileIndex, count),
        "statistics": np.reshape([each.statistics for each in lidars], (-1, count, 2)),
        "statistics_likelihoods": [each.neighbours for each in lidars],
    }
    FORMAT.write(path, content)


def read_map(path: Path, origin: GeodeticOrigin | None) -> TopometricMap:
    """Read a map into the world frame of `origin`."""
    with FORMAT.reading(path) as arrays:
        descriptor, side = DescriptorKind(arrays["descriptor"].item()), Side(arrays["side"].item())
        spacing, speed, period = (arrays[key].item() for key in ("spacing", "speed", "period"))
        if min(spacing, speed, period) <= 0.0:
            raise ValueError("its spacing, speed or period is not positive")
        lidars, statistics = {}, arrays["statistics"].astype(np.float32)
        for i, (name, layer) in enumerate(_read_layers("lidar", arrays, RangeProfileIndex).items()):
            neighbours = tuple(map(_read_neighbours, arrays["statistics_likelihoods"][i]))
            lidars[name] = LidarLayer(layer, statistics[i], neighbours)
        cameras = _read_layers("camera", arrays, IMAGE_INDICES[descriptor])
        route = read_route(arrays, origin)
    return TopometricMap(*route, spacing, speed, period, descriptor, side, cameras, lidars)


def _layers_arrays(
    sensor: str, layers: Mapping[str, DescriptorLayer], kind: type[PlaceIndex], places: int
) -> Arrays:
    shapes = (places, *kind.code_shape), kind.basis_shape[:1], kind.basis_shape
    arrays: Arrays = {f"{sensor}s": list(layers)}
    arrays[f"{sensor}_likelihoods"] = [layer.neighbours for layer in layers.values()]
    for i, (name, shape) in enumerate(zip(_CODE_ARRAYS, shapes, strict=True)):
        stacked = [layer.codes[i] for layer in layers.values()]
        arrays[f"{sensor}_{name}"] = np.reshape(stacked, (len(layers), *shape))
    return arrays


def _read_layers(sensor: str, arrays: Arrays, kind: type[PlaceIndex]) -> dict[str, DescriptorLayer]:
    codes, means, bases = (arrays[f"{sensor}_{name}"] for name in _CODE_ARRAYS)
    if (codes.shape[2:], bases.shape[1:]) != (kind.code_shape, kind.basis_shape):
        raise ValueError(f'"{sensor}_codes" holds another kind of descriptor')
    neighbours = map(_read_neighbours, arrays[f"{sensor}_likelihoods"])
    layers = map(DescriptorLayer, repeat(kind), map(PlaceCodes, codes, means, bases), neighbours)
    return dict(zip(arrays[f"{sensor}s"].tolist(), layers, strict=True))


def _read_neighbours(values: Floats) -> NeighbourStatistics:
    if (statistics := NeighbourStatistics(*values.tolist())).mean <= 0.0:
        raise ValueError("a likelihood's mean is not positive")
    return statistics

"""The neural map of `vibgl` and `vibpt`, and its file. docs/formats.md describes the arrays."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from trailbed.core.formats.map_format import MapFormat, require_counts, require_indices
from trailbed.core.geodesy import GeodeticOrigin
from trailbed.system.localization.route_map import ROUTE_LAYOUT, RouteMap, read_route
from trailbed.system.localization.sensor_selection import CameraSelector, Side
from trailbed.system.localization.vibml.landmarks import Landmarks
from trailbed.system.localization.vibml.place_recognition import PlaceNetwork
from trailbed.system.localization.vibml.vg_ram import WORD_BITS, Patterns
from trailbed.system.localization.vibml.visual_search import (
    NEURONS,
    PATCH_SIDE,
    SYNAPSES,
    SearchLayer,
)

FORMAT = MapFormat(
    "vibml",
    1,
    {
        **ROUTE_LAYOUT,
        "spacing": ("<f8", ()),
        "camera": ("U", ()),
        "side": ("U", ()),
        "crop": ("<f8", ()),
        "edges": ("?", ()),
        "colour": ("?", ()),
        "wiring": ("<u4", ("neurons", "synapses")),
        "memories": ("<u8", ("neurons", "places", "words")),
        "search_spots": ("<f8", (NEURONS, 2)),
        "search_wiring": ("<u4", (NEURONS, SYNAPSES)),
        "counts": ("<i4", ("places",)),
        "points": ("<f4", ("landmarks", 3)),
        "search_memories": ("<u8", ("landmarks", NEURONS, SYNAPSES // WORD_BITS)),
    },
    compressed=False,  # Its bits are as good as random.
)


@dataclass(frozen=True, eq=False)
class NeuralMap(RouteMap):
    """Places with their VG-RAM patterns and their landmarks."""

    spacing: float  # m, typical, from one place to the next
    camera: CameraSelector
    network: PlaceNetwork
    memories: Patterns  # with an entry for each place
    search: SearchLayer
    landmarks: list[Landmarks]  # by place


def write_map(path: Path, route: NeuralMap, origin: GeodeticOrigin | None) -> None:
    points, memories = map(np.concatenate, zip(*route.landmarks, strict=True))
    content = route.arrays(origin) | {
        **route.network._asdict(),
        "camera": route.camera.stream,
        "side": route.camera.side.value,
        "search_spots": route.search.offsets,
        "search_wiring": route.search.wiring,
        "counts": [len(each.points) for each in route.landmarks],
        "points": points,
        "search_memories": memories,
    }
    FORMAT.write(path, content)


def read_map(path: Path, origin: GeodeticOrigin | None) -> NeuralMap:
    """Read a map into the world frame of `origin`."""
    with FORMAT.reading(path) as arrays:
        wiring, memories, counts = arrays["wiring"], arrays["memories"], arrays["counts"]
        spacing, crop = arrays["spacing"].item(), arrays["crop"].item()
        if not wiring.size or wiring.shape[1] != WORD_BITS * memories.shape[2]:
            raise ValueError('"memories" does not have a bit for each synapse')
        require_counts(counts, len(arrays["points"]), "landmarks")
        if spacing <= 0.0 or not 0.0 <= crop < 1.0:
            raise ValueError('"spacing" or "crop" is out of range')
        network = PlaceNetwork(wiring, crop, arrays["edges"].item(), arrays["colour"].item())
        require_indices("wiring", wiring, network.input_size)
        require_indices("search_wiring", arrays["search_wiring"], PATCH_SIDE**2)
        camera = CameraSelector(arrays["camera"].item(), Side(arrays["side"].item()))
        places, sigmas = read_route(arrays, origin)
    search = SearchLayer(arrays["search_spots"], arrays["search_wiring"])
    columns = arrays["points"].astype(np.float64), arrays["search_memories"]
    landmarks = list(map(Landmarks, *(np.split(each, np.cumsum(counts)[:-1]) for each in columns)))
    sigmas = sigmas.astype(np.float64)
    return NeuralMap(places, sigmas, spacing, camera, network, memories, search, landmarks)

"""The neural map on disk. docs/formats.md describes its arrays."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from trailbed.core.arrays import Floats
from trailbed.core.formats.map_format import MapFormat, require_counts, require_indices
from trailbed.core.geodesy import GeodeticOrigin
from trailbed.core.metrics.places import Places
from trailbed.system.localization.route_file import (
    ROUTE_LAYOUT,
    VIEW_LAYOUT,
    read_places,
    read_view,
    route_arrays,
    view_arrays,
)
from trailbed.system.localization.vibml.landmarks import Landmarks
from trailbed.system.localization.vibml.neurons import WORD, Patterns
from trailbed.system.localization.vibml.place_network import PlaceNetwork
from trailbed.system.localization.vibml.visual_search import NEURONS, SIDE, SYNAPSES, SearchLayer
from trailbed.system.views import View

FORMAT = MapFormat(
    "vibml",
    1,
    {
        **ROUTE_LAYOUT,
        "spacing": ("<f8", ()),
        **VIEW_LAYOUT,
        "crop": ("<f8", ()),
        "edges": ("?", ()),
        "colour": ("?", ()),
        "wiring": ("<u4", ("neurons", "synapses")),
        "memories": ("<u8", ("neurons", "places", "words")),
        "search_spots": ("<f8", (NEURONS, 2)),
        "search_wiring": ("<u4", (NEURONS, SYNAPSES)),
        "counts": ("<i4", ("places",)),
        "points": ("<f4", ("landmarks", 3)),
        "search_memories": ("<u8", ("landmarks", NEURONS, SYNAPSES // WORD)),
    },
    # Its bits are as good as random.
    compressed=False,
)


class NeuralMap(NamedTuple):
    places: Places
    deviations: Floats
    """m, of each one's position"""
    spacing: float
    """m, usually, from one place to the next"""
    view: View
    network: PlaceNetwork
    memories: Patterns
    """With an entry for each place."""
    search: SearchLayer
    landmarks: list[Landmarks]
    """By place."""


def write_map(path: Path, whole: NeuralMap, origin: GeodeticOrigin | None) -> None:
    points, memories = map(np.concatenate, zip(*whole.landmarks, strict=True))
    content = route_arrays(whole.places, whole.deviations, origin) | whole.network._asdict()
    content |= {
        "spacing": whole.spacing,
        **view_arrays(whole.view),
        "memories": whole.memories,
        "search_spots": whole.search.spots,
        "search_wiring": whole.search.wiring,
        "counts": [len(each.points) for each in whole.landmarks],
        "points": points,
        "search_memories": memories,
    }
    FORMAT.write(path, content)


def read_map(path: Path, origin: GeodeticOrigin | None) -> NeuralMap:
    """In the world frame of that origin."""
    with FORMAT.reading(path) as arrays:
        wiring, memories, counts = arrays["wiring"], arrays["memories"], arrays["counts"]
        spacing, crop = arrays["spacing"].item(), arrays["crop"].item()
        if not wiring.size or wiring.shape[1] != WORD * memories.shape[2]:
            raise ValueError('"memories" does not have a bit for each synapse')
        require_counts(counts, len(arrays["points"]), "landmarks")
        if spacing <= 0.0 or not 0.0 <= crop < 1.0:
            raise ValueError('"spacing" or "crop" is out of range')
        network = PlaceNetwork(wiring, crop, arrays["edges"].item(), arrays["colour"].item())
        require_indices("wiring", wiring, network.input_size)
        require_indices("search_wiring", arrays["search_wiring"], SIDE**2)
        view = read_view(arrays)
        places = read_places(arrays, origin)
    columns = arrays["points"].astype(np.float64), arrays["search_memories"]
    parts = (np.split(column, np.cumsum(counts)[:-1]) for column in columns)
    return NeuralMap(
        places,
        arrays["deviations"].astype(np.float64),
        spacing,
        view,
        network,
        memories,
        SearchLayer(arrays["search_spots"], arrays["search_wiring"]),
        list(map(Landmarks._make, zip(*parts, strict=True))),
    )

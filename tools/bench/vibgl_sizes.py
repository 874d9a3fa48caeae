"""What each part of `vibgl`'s network adds, on the seed that they were chosen on."""

from collections.abc import Iterator
from typing import Any

from trailbed.scenarios import run
from trailbed.tools.bench.completion import completed
from trailbed.tools.bench.figure import Figure, value_of
from trailbed.tools.bench.localizers import entries
from trailbed.tools.bench.papers.lyrio import repeat_of

_SIZES: dict[str, dict[str, Any]] = {
    "default": {},
    "40-neurons": {"columns": 8, "rows": 5},
    "320-neurons": {"columns": 20, "rows": 16},
    "640-neurons": {"columns": 32, "rows": 20},
    "64-synapses": {"uniform_synapses": 16, "gaussian_synapses": 48},
    "256-synapses": {"uniform_synapses": 64, "gaussian_synapses": 192},
    "uniform-only": {"uniform_synapses": 128, "gaussian_synapses": 0},
    "gaussian-only": {"uniform_synapses": 0, "gaussian_synapses": 128},
    "no-crop": {"crop": 0},
    "no-edges": {"edges": False},
    "one-glance": {"glances": 1},
    "no-zoom": {"zoom": False},
    "paper": {"preset": "paper"},
}


def measure_vibgl_sizes(length: float = 500.0) -> Iterator[Figure]:
    variants = {
        f"{label}-{spacing}": keys | {"spacing": spacing, "min_confidence": 0}
        for label, keys in _SIZES.items()
        for spacing in (1, 5)
    }
    found = completed(run(repeat_of(length, {"seed": 0}, entries("vibgl", variants)))).estimators
    for label in _SIZES:
        near, far = found[f"{label}-1"], found[f"{label}-5"]
        yield Figure(f"{label}: within 5 places, 1 m apart", value_of(near, "within_5_places"))
        yield Figure("  within 1 place, 5 m apart", value_of(far, "within_1_place"))
        yield Figure("  map, 1 m apart", value_of(near, "map_size"), "MB")

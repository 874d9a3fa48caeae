"""`trailbed bench`"""

import json
import math
import platform
import sys
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from importlib.util import find_spec
from pathlib import Path

from trailbed.core.errors import InputError, unknown
from trailbed.core.formats.recordings import open_recording
from trailbed.core.threads import library_threads, thread_count
from trailbed.tools.bench.drive import measure_drive
from trailbed.tools.bench.elas import measure_elas, read_pair
from trailbed.tools.bench.figure import Figure
from trailbed.tools.bench.filter import measure_filter
from trailbed.tools.bench.fusion import measure_fusion_faults, measure_gauntlet
from trailbed.tools.bench.fusion_growth import measure_fusion_growth
from trailbed.tools.bench.images import measure_images
from trailbed.tools.bench.insertion import measure_insertion
from trailbed.tools.bench.keyframe_pnp import measure_keyframe_pnp, measure_keyframe_pnp_light
from trailbed.tools.bench.mapping import measure_mapping
from trailbed.tools.bench.memory import measure_memory
from trailbed.tools.bench.render import measure_rendering
from trailbed.tools.bench.slam import (
    measure_slam,
    measure_slam_light,
    measure_slam_trails,
    open_real,
)
from trailbed.tools.bench.slam_growth import measure_slam_growth
from trailbed.tools.bench.slam_places import measure_slam_places
from trailbed.tools.bench.slam_remedies import measure_slam_remedies
from trailbed.tools.bench.sweep import measure_sweep
from trailbed.tools.bench.topometric import measure_topometric, measure_topometric_parts
from trailbed.tools.bench.vibml import measure_vibgl_sizes, measure_vibml
from trailbed.tools.exit_codes import ExitCode

_FORMAT = 1
_ON_REAL = ("images", "slam", "insertion", "keyframe-pnp")
_PEERS = {
    "filter": ("filterpy", "filterpy"),
    "elas": ("elas", 'pyelas, with CXXFLAGS and CFLAGS set to "-O3 -I<numpy.get_include()>"'),
    "insertion": ("octomap", "octomap-python"),
} | dict.fromkeys(("slam", "slam-trails", "slam-light"), ("pyorbslam3", "pyorbslam3"))
"""Each one's module, and what to install."""


def run_benchmarks(
    names: Sequence[str], real: Sequence[Path], pairs: Sequence[Path], as_json: bool
) -> ExitCode:
    benchmarks: dict[str, Callable[[], Iterable[Figure]]] = {
        "render": measure_rendering,
        "drive": measure_drive,
        "filter": measure_filter,
        "sweep": measure_sweep,
        "memory": measure_memory,
        "images": partial(measure_images, real),
        "slam": partial(measure_slam, real),
        "elas": partial(measure_elas, list(map(read_pair, pairs))),
        "insertion": partial(measure_insertion, real),
        "mapping": measure_mapping,
    }
    on_request: dict[str, Callable[[], Iterable[Figure]]] = {
        "slam-trails": measure_slam_trails,
        "slam-light": measure_slam_light,
        "slam-remedies": measure_slam_remedies,
        "slam-places": measure_slam_places,
        "slam-growth": measure_slam_growth,
        "topometric": measure_topometric,
        "topometric-parts": measure_topometric_parts,
        "keyframe-pnp": partial(measure_keyframe_pnp, real),
        "keyframe-pnp-light": measure_keyframe_pnp_light,
        "vibml": measure_vibml,
        "vibgl-sizes": measure_vibgl_sizes,
        "gauntlet": measure_gauntlet,
        "fusion-faults": measure_fusion_faults,
        "fusion-growth": measure_fusion_growth,
    }
    chosen = [name.lower() for name in names] or list(benchmarks)
    benchmarks |= on_request
    for name in chosen:
        if name not in benchmarks:
            raise InputError(unknown("benchmark", name, benchmarks))
    if real and not set(_ON_REAL) & set(chosen):
        raise InputError(
            f"is for the benchmarks {', '.join(_ON_REAL)}, and none was chosen", "--real"
        )
    if pairs and "elas" not in chosen:
        raise InputError("is for the benchmark elas, which was not chosen", "--pair")
    if "render" in chosen and thread_count() < 2:
        print("With one thread, the gain from a second is not measured.", file=sys.stderr)
    chosen = [name for name in chosen if _has_peer(name, is_required=bool(names))]
    for path in real:
        # To be refused now, not after the other benchmarks.
        (open_real if {"slam", "keyframe-pnp"} & {*chosen} else open_recording)(path)

    machine = f"{platform.machine()}, {thread_count()} threads, Python {platform.python_version()}"
    print(f"On {machine}. Keep the machine quiet meanwhile.", file=sys.stderr)
    figures: list[Figure] = []
    for name in chosen:
        print(f"Measuring: {name}", file=sys.stderr)
        with library_threads():
            for figure in benchmarks[name]():
                figures.append(figure)
                if not as_json:
                    print(_line(figure), flush=True)
    if as_json:
        listed = [_entry(figure) for figure in figures]
        print(json.dumps({"format": _FORMAT, "machine": machine, "figures": listed}, indent=2))
    return ExitCode.PASSED if all(figure.is_met for figure in figures) else ExitCode.CHECK_FAILED


def _has_peer(name: str, is_required: bool) -> bool:
    if name not in _PEERS or find_spec(_PEERS[name][0]) is not None:
        return True
    problem = f'The benchmark "{name}" needs its peer: pip install {_PEERS[name][1]}'
    if is_required:
        raise InputError(problem)
    print(f"{problem}. It is left out.", file=sys.stderr)
    return False


def _line(figure: Figure) -> str:
    verdict = f"{'met' if figure.is_met else 'MISSED'}: {figure.target}" if figure.target else ""
    value = f"{figure.value:.0f}" if abs(figure.value) >= 100 else f"{figure.value:.3g}"
    return f"  {figure.name:<58} {value:>8} {figure.unit:<12} {verdict}".rstrip()


def _entry(figure: Figure) -> dict[str, object]:
    judged = {"target": figure.target, "met": figure.is_met} if figure.target else {}
    value = figure.value if math.isfinite(figure.value) else None
    return {"name": figure.name, "value": value, "unit": figure.unit, **judged}

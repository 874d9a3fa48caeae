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
from trailbed.tools.bench.completion import BenchmarkError
from trailbed.tools.bench.drive import measure_drive
from trailbed.tools.bench.elas import measure_elas, read_pair
from trailbed.tools.bench.figure import Figure
from trailbed.tools.bench.filter import measure_filter
from trailbed.tools.bench.fusion import measure_fusion_faults, measure_gauntlet
from trailbed.tools.bench.fusion_growth import measure_fusion_growth
from trailbed.tools.bench.images import measure_images
from trailbed.tools.bench.insertion import measure_insertion
from trailbed.tools.bench.keyframe_pnp_light import measure_keyframe_pnp_light
from trailbed.tools.bench.mapping import measure_mapping
from trailbed.tools.bench.memory import measure_memory
from trailbed.tools.bench.names import ON_REAL_DRIVES, PAPERS, QUICK
from trailbed.tools.bench.papers.badino import measure_badino
from trailbed.tools.bench.papers.chou import measure_chou
from trailbed.tools.bench.papers.hardships import measure_hardships
from trailbed.tools.bench.papers.lyrio import measure_lyrio
from trailbed.tools.bench.papers.ouerghi import measure_ouerghi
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
from trailbed.tools.bench.stack import measure_stack, measure_stack_memory
from trailbed.tools.bench.start import measure_start
from trailbed.tools.bench.sweep import measure_sweep
from trailbed.tools.bench.topometric_parts import measure_topometric_parts
from trailbed.tools.bench.vibgl_sizes import measure_vibgl_sizes
from trailbed.tools.exit_codes import ExitCode
from trailbed.tools.folders import DEFAULT_PARENT

_FORMAT = 1
_PEERS = {
    "filter": ("filterpy", "filterpy"),
    "elas": ("elas", 'pyelas, with CXXFLAGS and CFLAGS set to "-O3 -I<numpy.get_include()>"'),
    "insertion": ("octomap", "octomap-python"),
} | dict.fromkeys(("slam", "slam-trails", "slam-light"), ("pyorbslam3", "pyorbslam3"))
"""Each one's module, and what to install."""


def run_benchmarks(
    names: Sequence[str],
    real: Sequence[Path],
    pairs: Sequence[Path],
    out: Path | None,
    as_json: bool,
) -> ExitCode:
    benchmarks = benchmarks_by_name(real, pairs, out or DEFAULT_PARENT)
    groups = (PAPERS if name.lower() == "papers" else [name.lower()] for name in names)
    chosen = [name for group in groups for name in group] or list(QUICK)
    for name in chosen:
        if name not in benchmarks:
            raise InputError(unknown("benchmark", name, [*benchmarks, "papers"]))
    if real and not set(ON_REAL_DRIVES) & set(chosen):
        raise InputError(
            f"is for the benchmarks {', '.join(ON_REAL_DRIVES)}, and none was chosen", "--real"
        )
    for option, given, name in ("--pair", pairs, "elas"), ("--out", out, "chou"):
        if given and name not in chosen:
            raise InputError(f"is for the benchmark {name}, which was not chosen", option)
    if "render" in chosen and thread_count() < 2:
        print("With one thread, the gain from a second is not measured.", file=sys.stderr)
    chosen = [name for name in chosen if _has_peer(name, is_required=bool(names))]
    for path in real:
        # To be refused now, not after the other benchmarks.
        (open_real if {"slam", "ouerghi"} & {*chosen} else open_recording)(path)

    machine = f"{platform.machine()}, {thread_count()} threads, Python {platform.python_version()}"
    print(f"On {machine}. Keep the machine quiet meanwhile.", file=sys.stderr)
    figures = [each for name in chosen for each in _measured(name, benchmarks[name], as_json)]
    if as_json:
        listed = [_entry(figure) for figure in figures]
        print(json.dumps({"format": _FORMAT, "machine": machine, "figures": listed}, indent=2))
    return ExitCode.PASSED if all(figure.is_met for figure in figures) else ExitCode.CHECK_FAILED


def benchmarks_by_name(
    real: Sequence[Path], pairs: Sequence[Path], out: Path
) -> dict[str, Callable[[], Iterable[Figure]]]:
    return {
        "start": measure_start,
        "stack": measure_stack,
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
        "chou": partial(measure_chou, out),
        "badino": measure_badino,
        "lyrio": measure_lyrio,
        "ouerghi": partial(measure_ouerghi, real),
        "stack-memory": measure_stack_memory,
        "slam-trails": measure_slam_trails,
        "slam-light": measure_slam_light,
        "slam-remedies": measure_slam_remedies,
        "slam-places": measure_slam_places,
        "slam-growth": measure_slam_growth,
        "topometric-parts": measure_topometric_parts,
        "keyframe-pnp-light": measure_keyframe_pnp_light,
        "vibgl-sizes": measure_vibgl_sizes,
        "hardships": measure_hardships,
        "gauntlet": measure_gauntlet,
        "fusion-faults": measure_fusion_faults,
        "fusion-growth": measure_fusion_growth,
    }


def _measured(name: str, measure: Callable[[], Iterable[Figure]], as_json: bool) -> list[Figure]:
    """A benchmark that breaks off counts as a miss, and keeps what took hours to measure."""
    print(f"Measuring: {name}", file=sys.stderr)
    figures = []
    try:
        with library_threads():
            for figure in measure():
                figures.append(figure)
                print(_line(figure), file=sys.stderr if as_json else sys.stdout, flush=True)
    except BenchmarkError as error:
        print(f"{name}: {error}", file=sys.stderr)
        figures.append(Figure(f"{name}: ran to its end", 0.0, at_least=1.0))
    return figures


def _has_peer(name: str, is_required: bool) -> bool:
    if name not in _PEERS or find_spec(_PEERS[name][0]) is not None:
        return True
    problem = f'The benchmark "{name}" needs its peer: pip install {_PEERS[name][1]}'
    if is_required:
        raise InputError(problem)
    print(f"{problem}. It is left out.", file=sys.stderr)
    return False


def _line(figure: Figure) -> str:
    others = ("with preset: paper", figure.with_preset), ("published", figure.published)
    remarks = [f"{name} {_number(value)}" for name, value in others if value is not None]
    if figure.target:
        remarks.append(f"{'met' if figure.is_met else 'MISSED'}: {figure.target}")
    line = f"  {figure.name:<58} {_number(figure.value):>8} {figure.unit:<12} {'; '.join(remarks)}"
    return line.rstrip()


def _number(value: float) -> str:
    return f"{value:.0f}" if abs(value) >= 100 else f"{value:.3g}"


def _entry(figure: Figure) -> dict[str, object]:
    values = {key: getattr(figure, key) for key in ("value", "with_preset", "published")}
    given = {
        key: each if math.isfinite(each) else None
        for key, each in values.items()
        if each is not None
    }
    judged = {"target": figure.target, "met": figure.is_met} if figure.target else {}
    return {"name": figure.name, **given, "unit": figure.unit, **judged}

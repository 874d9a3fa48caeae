"""`trailbed bench`: checks the arguments, runs the chosen benchmarks and prints their figures."""

import json
import platform
import sys
from collections.abc import Mapping, Sequence
from importlib.util import find_spec
from pathlib import Path
from pkgutil import resolve_name

from trailbed.core.errors import InputError, unknown
from trailbed.core.formats.recordings import open_recording
from trailbed.core.runtime.threads import library_threads, thread_count
from trailbed.tools.bench.elas_vs_libelas import read_pair
from trailbed.tools.bench.figure import BenchmarkError, Figure
from trailbed.tools.bench.registry import BENCHMARKS, PAPERS, QUICK
from trailbed.tools.exit_codes import ExitCode
from trailbed.tools.folders import DEFAULT_PARENT

_FORMAT = 1
_PEER_PACKAGES = {  # where the name to install is not the module's
    "elas": 'pyelas, with CXXFLAGS and CFLAGS set to "-O3 -I<numpy.get_include()>"',
    "octomap": "octomap-python",
}


def run_benchmarks(
    names: Sequence[str],
    real: Sequence[Path],
    pairs: Sequence[Path],
    out: Path | None,
    as_json: bool,
) -> ExitCode:
    """Run the named benchmarks, or else the quick ones. Bad input is refused before any runs."""
    options = {"--real": real, "--pair": list(map(read_pair, pairs)), "--out": out}
    chosen = _choose(names, options)
    for path in real:
        recording = open_recording(path)
        has_stereo_truth = "stereo" in recording.streams and recording.truth is not None
        if not has_stereo_truth and any(BENCHMARKS[name].needs_stereo_truth for name in chosen):
            raise InputError("needs stereo images and a truth for this benchmark", path)

    machine = f"{platform.machine()}, {thread_count()} threads, Python {platform.python_version()}"
    print(f"On {machine}. Keep the machine quiet meanwhile.", file=sys.stderr)
    options["--out"] = out or DEFAULT_PARENT
    figures = [figure for name in chosen for figure in _measure(name, options, as_json)]
    if as_json:
        listed = [figure.to_json() for figure in figures]
        print(json.dumps({"format": _FORMAT, "machine": machine, "figures": listed}, indent=2))
    return ExitCode.PASSED if all(figure.is_met for figure in figures) else ExitCode.CHECK_FAILED


def _choose(names: Sequence[str], options: Mapping[str, object]) -> list[str]:
    groups = (PAPERS if name.lower() == "papers" else [name.lower()] for name in names)
    chosen = [name for group in groups for name in group] or QUICK
    for name in chosen:
        if name not in BENCHMARKS:
            raise InputError(unknown("benchmark", name, [*BENCHMARKS, "papers"]))
    for option, value in options.items():
        users = [name for name, each in BENCHMARKS.items() if each.option == option]
        if value and not set(users) & set(chosen):
            one = f"is for the benchmark {users[0]}, which was not chosen"
            several = f"is for the benchmarks {', '.join(users)}, and none was chosen"
            raise InputError(several if len(users) > 1 else one, option)
    if "render" in chosen and thread_count() < 2:
        print("With one thread, the gain from a second is not measured.", file=sys.stderr)
    return [name for name in chosen if _has_peer(name, is_required=bool(names))]


def _has_peer(name: str, is_required: bool) -> bool:
    if (peer := BENCHMARKS[name].peer) is None or find_spec(peer) is not None:
        return True
    problem = f'The benchmark "{name}" needs its peer: pip install {_PEER_PACKAGES.get(peer, peer)}'
    if is_required:
        raise InputError(problem)
    print(f"{problem}. It is left out.", file=sys.stderr)
    return False


def _measure(name: str, options: Mapping[str, object], as_json: bool) -> list[Figure]:
    """Run one benchmark. If it aborts, that is a miss, and its earlier figures are kept."""
    print(f"Measuring: {name}", file=sys.stderr)
    benchmark, figures = BENCHMARKS[name], []
    # Import first, since the thread limits reach only libraries that are loaded.
    measure = resolve_name(f"{__package__}.{benchmark.function}")
    try:
        with library_threads():
            for figure in measure(options[benchmark.option]) if benchmark.option else measure():
                figures.append(figure)
                print(figure.to_line(), file=sys.stderr if as_json else sys.stdout, flush=True)
    except BenchmarkError as error:
        print(f"{name}: {error}", file=sys.stderr)
        figures.append(Figure(f"{name}: ran to its end", 0.0, at_least=1.0))
    return figures

"""How surely stereo-slam closes loops, and finds itself after a kidnapping."""

from collections.abc import Iterable, Mapping

from trailbed.scenarios import Scenario
from trailbed.tools.bench.batches import outcomes_of
from trailbed.tools.bench.figure import SEED, Figure

_LOOPS, _ORCHARDS, _KIDNAPPINGS = 10, 4, 20
_ORCHARD_SEED = 104
"""The guard against twin trees was chosen on 103."""
_RECOVERY_DISTANCE = 10.0
"""m"""


def measure_slam_places() -> list[Figure]:
    loops = _metrics([{"route": "loop"}] * _LOOPS, SEED)
    orchards = _metrics([{"route": "loop", "world": "orchard"}] * _ORCHARDS, _ORCHARD_SEED)
    kidnappings = _metrics(map(_kidnapping, range(_KIDNAPPINGS)), SEED)

    closed, in_orchard = (sum(bool(run["closures"]) for run in runs) for runs in (loops, orchards))
    kinds = [
        ("loop", SEED, loops),
        ("orchard", _ORCHARD_SEED, orchards),
        ("kidnapping", SEED, kidnappings),
    ]
    false = [
        Figure(f"  in the {kind} with seed {seed}", count)
        for kind, first, runs in kinds
        for seed, run in enumerate(runs, first)
        if (count := run["false_closures"])
    ]
    distances = [run["recovery_distance"] for run in kidnappings]
    recovered = [each for each in distances if each is not None and each <= _RECOVERY_DISTANCE]
    return [
        Figure(f"loops closed in forest, of {_LOOPS}", closed, at_least=_LOOPS),
        Figure(f"loops closed in orchard, of {_ORCHARDS}", in_orchard),
        Figure("false closures", sum(each.value for each in false), below=1),
        *false,
        Figure(
            f"kidnappings mended within {_RECOVERY_DISTANCE:g} m, of {_KIDNAPPINGS}",
            len(recovered),
            at_least=_KIDNAPPINGS - 1,
        ),
        Figure("the longest of those", max(recovered, default=0.0), "m"),
    ]


def _metrics(
    contents: Iterable[dict[str, object]], first_seed: int
) -> list[Mapping[str, float | None]]:
    common = {"rig": {"stereo": {"scale": 0.5}}, "estimators": ["stereo-slam"]}
    scenarios = [
        Scenario.model_validate(common | content | {"seed": seed})
        for seed, content in enumerate(contents, first_seed)
    ]
    return [each.estimators["stereo-slam"].metrics for each in outcomes_of(scenarios)]


def _kidnapping(index: int) -> dict[str, object]:
    """Back by 25 to 72 m, every second time with the cameras covered, every fifth in an orchard."""
    event = {"type": "kidnap", "at": "80 m", "to": f"{55 - 2.5 * index} m", "covered": index % 2}
    world = "forest" if index % 5 else "orchard"
    return {"world": world, "route": {"shape": "open", "length": 85}, "events": [event]}

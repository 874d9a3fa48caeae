"""`trailbed eval`"""

import json
import sys
from pathlib import Path

from trailbed.core.metrics.alignment import Alignment
from trailbed.scenarios.evaluation import evaluate
from trailbed.scenarios.metrics import unit_of
from trailbed.scenarios.schema import ScoringSettings

_FORMAT = 1


def print_evaluation(
    truth: Path, estimate: Path, alignment: str, rpe_distance: float, as_json: bool
) -> None:
    settings = ScoringSettings(rpe_distance=rpe_distance)
    scores, pairs, notes = evaluate(truth, estimate, Alignment(alignment), settings)
    for note in notes:
        print(f"Note: {note}", file=sys.stderr)
    if as_json:
        print(json.dumps({"format": _FORMAT, **scores.values, "pairs": pairs}))
        for metric, reason in scores.reasons.items():
            print(f"{metric} is null: {reason}", file=sys.stderr)
        return
    print(f"{pairs} pairs of poses, alignment: {alignment}")
    for metric, value in scores.values.items():
        if value is None:
            print(f"{metric:<17} {'-':>12} ({scores.reasons[metric]})")
        else:
            print(f"{metric:<17} {value:12.6f} {unit_of(metric)}".rstrip())

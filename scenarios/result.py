"""What a run found."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from trailbed.core.innovations import Innovations
from trailbed.core.metrics.alignment import truth_gaps
from trailbed.core.pose import Pose
from trailbed.core.recording import Recording
from trailbed.core.time import NANOSECONDS
from trailbed.core.trajectory import Trajectory
from trailbed.scenarios.album import MatchedFrames, Snapshot
from trailbed.scenarios.map_scoring import ScoredMap
from trailbed.scenarios.outcome import EstimatorOutcome, Outcome
from trailbed.system.mapping.octree import Octree
from trailbed.system.recognition import Recognition
from trailbed.system.sparse_map import SparseMap
from trailbed.worlds.world import World


@dataclass(frozen=True, eq=False)
class EstimatorResult(EstimatorOutcome):
    online: Trajectory | None
    """What it said at the time, in its own frame. None for a mapper, like `final`."""
    final: Trajectory | None
    world_from_frame: Pose
    """Where its online poses, or its map, were taken to lie for scoring."""
    diagnostics: Mapping[str, Mapping[int, float]]
    """By name, then by stamp."""
    innovations: Mapping[str, Innovations]
    """By input."""
    scored_maps: tuple[ScoredMap, ...]
    """A mapper's final map, after its online one if it was rebuilt."""
    sparse_map: SparseMap | None
    recognition: Recognition | None
    matched_frames: tuple[MatchedFrames, ...]
    saved_map: bytes | None
    """The content of its map's file."""

    @property
    def map(self) -> Octree | None:
        return self.scored_maps[-1].tree if self.scored_maps else None

    @property
    def online_map(self) -> Octree | None:
        return self.scored_maps[0].tree if self.scored_maps else None


@dataclass(frozen=True, eq=False)
class Result(Outcome):
    estimators: Mapping[str, EstimatorResult]
    recording: Recording
    world: World | None
    """None for a real recording."""
    snapshots: tuple[Snapshot, ...]

    @property
    def notes(self) -> list[str]:
        """The recording's, then each estimator's warnings."""
        found = self.estimators.items()
        warnings = [f"{label}: {warning}" for label, one in found for warning in one.warnings]
        if self.scenario.teach and not any(entry.teacher for entry in self.scenario.estimators):
            advice = "Localizers without a `map` do, and stereo-slam with `mode: localization`."
            warnings.append(f"No estimator used `teach`. {advice}")
        return [*self.recording.notes, *_truth_notes(self.recording.truth), *warnings]


def _truth_notes(truth: Trajectory | None) -> list[str]:
    if truth is None or not (gaps := truth_gaps(truth)).any() or gaps.all():
        return []
    seconds = np.diff(truth.stamps)[gaps].sum() / NANOSECONDS
    return [f"The truth has gaps of {seconds:.1f} s in all. No error is taken in them."]

"""The neurons' vote on which taught place an image shows (section 3.3)."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import eye_array

from trailbed.core.arrays import Floats, Image, Ints
from trailbed.system.localization.vibml.map_file import NeuralMap
from trailbed.system.localization.vibml.neurons import recall
from trailbed.system.localization.vibml.settings import VotingSettings

RANKED = 3
_NEIGHBOUR_SHARE = 0.5
"""Of a vote, that also counts for the places before and after, if they are a metre away."""
_SPARSE, _USUAL_DEPTH, _MOST_ZOOM = 2.5, 18.0, 0.25
"""m between places, from which it pays to zoom; m to what is seen; and a share. Chosen."""
_SAME_ANSWER = 5
"""Places along the route, which are no rivals of the winner."""


class Ballot(NamedTuple):
    places: Ints
    """The most voted, the winner first."""
    confidence: float
    shares: Floats
    """Of the votes, for each place."""


class Voting:
    def __init__(self, whole: NeuralMap, settings: VotingSettings) -> None:
        self._map, self._glances = whole, settings.glances
        neighbours, itself = whole.places.neighbours, eye_array(len(whole.landmarks), format="csr")
        share = settings.pooling * _NEIGHBOUR_SHARE / max(whole.spacing, 1.0) ** 2
        zoom = 1.0 + min(whole.spacing / 2.0 / _USUAL_DEPTH, _MOST_ZOOM)
        is_sparse = settings.zoom and whole.spacing >= _SPARSE
        self._zooms = (1.0, zoom, 1.0 / zoom) if is_sparse else (1.0,)
        self._pooling, self._same = itself + share * neighbours, itself
        for _ in range(_SAME_ANSWER):
            self._same = self._same @ (itself + neighbours)

    def vote(self, image: Image, rng: np.random.Generator) -> Ballot:
        memories = self._map.memories
        seen = self._map.network.patterns(image, self._glances, self._zooms)
        labels, _ = recall(memories, seen, rng.random(len(memories)))
        votes = np.bincount(labels, minlength=memories.shape[1])
        pooled = self._pooling @ votes
        ranked = np.argsort(-pooled, kind="stable")[:RANKED]
        winner, rivals = pooled[ranked[0]], pooled.copy()
        rivals[self._same.indices[slice(*self._same.indptr[ranked[0] : ranked[0] + 2])]] = 0.0
        confidence = float((winner - rivals.max()) / max(winner, 1.0))
        return Ballot(ranked, confidence, votes / len(memories))

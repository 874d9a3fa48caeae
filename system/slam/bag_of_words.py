"""Image retrieval by a bag of binary words (Galvez-Lopez and Tardos, 2012) and an inverted file.

The vocabulary tree is trained on the map's own descriptors. Foliage and gravel fall into the same
words everywhere. So the words are coarse, each entry keeps its descriptor, and only a close one
gets a vote (Jegou, Douze and Schmid, 2008).
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from trailbed.core.arrays import Floats, Ints
from trailbed.core.jit.kernel import kernel
from trailbed.core.randomness import random_stream
from trailbed.system.slam.map import Keyframe
from trailbed.system.vision.features import Descriptors
from trailbed.system.vision.matching import hamming

_BRANCHES = 16
_DEPTH = 3
_MAX_TRAINING = 100_000  # descriptors
_KMEANS_ITERATIONS = 2
_MAX_DISTANCE = 56  # bits
_VOTE_WIDTH = 28.0  # bits
_BURSTINESS_FLOOR = 0.1  # votes
_SEGMENT_KEYFRAMES = 32

# The centres by level. Node n's children are the n-th group of `_BRANCHES` on the next level.
_Vocabulary = list[Descriptors]


class _Segment(NamedTuple):
    """Holds the inverted file of some keyframes. Only the last segment is ever rebuilt."""

    starts: Ints  # Each word's first entry, and then the number of entries.
    descriptors: Descriptors
    keyframes: Ints


class KeyframeDatabase:
    """Ranks keyframes by appearance. It retrains its vocabulary whenever it has doubled."""

    def __init__(self) -> None:
        self.keyframes: list[Keyframe] = []  # In order of insertion, culled ones included.
        self._descriptors: list[Descriptors] = []
        self._vocabulary: _Vocabulary = []
        self._segments: list[_Segment] = []
        self._trained_on = self._in_segments = 0

    def add(self, keyframes: Iterable[Keyframe]) -> None:
        for keyframe in keyframes:
            if len(keyframe.points):
                self.keyframes.append(keyframe)
                self._descriptors.append(keyframe.features.descriptors)

    def similarities(self, descriptors: Descriptors) -> Floats:
        """Score each of `keyframes` against a frame. Only the order of the scores has a meaning."""
        if not self.keyframes:
            return np.empty(0)
        segments, descriptors = self._refresh(), np.array(descriptors)
        words = _quantize(descriptors, self._vocabulary)
        hits = [_close_entries(descriptors, words, segment) for segment in segments]
        features, keyframes, distances = np.concatenate(hits).T
        votes = np.exp(-((distances / _VOTE_WIDTH) ** 2))
        # A feature that is found in many keyframes discriminates little between them.
        votes /= np.sqrt(np.bincount(features, votes)[features] + _BURSTINESS_FLOOR)
        sizes = np.fromiter(map(len, self._descriptors), np.int64)
        return np.bincount(keyframes, votes, len(sizes)) / np.sqrt(sizes)

    def _refresh(self) -> list[_Segment]:
        count = len(self.keyframes)
        if count > 2 * self._trained_on:
            self._vocabulary = _train(np.concatenate(self._descriptors))
            self._trained_on, self._segments, self._in_segments = count, [], 0
        if not (rest := self._descriptors[self._in_segments :]):
            return self._segments
        descriptors = np.concatenate(rest)
        owners = np.repeat(np.arange(self._in_segments, count, dtype=np.int32), [*map(len, rest)])
        words = _quantize(descriptors, self._vocabulary)
        by_word = np.argsort(words.astype(np.uint16), kind="stable")
        starts = np.searchsorted(words[by_word], np.arange(_BRANCHES**_DEPTH + 1))
        segments = [*self._segments, _Segment(starts, descriptors[by_word], owners[by_word])]
        if len(rest) >= _SEGMENT_KEYFRAMES:
            self._segments, self._in_segments = segments, count
        return segments


def _quantize(descriptors: Descriptors, vocabulary: _Vocabulary) -> Ints:
    nodes: Ints = np.zeros(len(descriptors), np.int64)
    for centres in vocabulary:
        nodes = _nearest_children(descriptors, nodes, centres)
    return nodes


def _train(descriptors: Descriptors) -> _Vocabulary:
    """Cluster by hierarchical k-majority: a centre takes each bit from most of its members."""
    order = random_stream(0, "slam", "vocabulary").permutation(len(descriptors))
    sample, vocabulary = descriptors[order[:_MAX_TRAINING]], []
    nodes: Ints = np.zeros(len(sample), np.int64)
    for depth in range(_DEPTH):
        # A node's first members seed its children. One with too few repeats its last.
        sizes = np.bincount(nodes, minlength=_BRANCHES**depth)[:, None]
        seeds = np.cumsum(sizes)[:, None] - sizes + np.minimum(np.arange(_BRANCHES), sizes - 1)
        centres = sample[np.argsort(nodes, kind="stable")[seeds.ravel()]]
        for _ in range(_KMEANS_ITERATIONS):
            children = _nearest_children(sample, nodes, centres)
            _take_majorities(sample, children, np.argsort(children, kind="stable"), centres)
        nodes = _nearest_children(sample, nodes, centres)
        vocabulary.append(centres)
    return vocabulary


@kernel
def _nearest_children(descriptors: Descriptors, nodes: Ints, centres: Descriptors) -> Ints:
    children = np.empty(len(nodes), np.int64)
    for i in range(len(nodes)):
        first, best = nodes[i] * _BRANCHES, 1 << 30
        for branch in range(_BRANCHES):
            best = min(best, hamming(descriptors, i, centres, first + branch) * _BRANCHES + branch)
        children[i] = first + best % _BRANCHES
    return children


@kernel
def _take_majorities(sample: Descriptors, nodes: Ints, by_node: Ints, centres: Descriptors) -> None:
    """Set the centre of each node that has members."""
    lead, one = np.zeros((4, 64), np.int64), np.uint64(1)
    for k in range(len(by_node)):
        i = by_node[k]
        for word in range(4):
            for bit in range(64):
                lead[word, bit] += 2 * np.int64((sample[i, word] >> np.uint64(bit)) & one) - 1
        if k + 1 == len(by_node) or nodes[by_node[k + 1]] != nodes[i]:
            for word in range(4):
                bits = np.uint64(0)
                for bit in range(64):
                    bits |= np.uint64(lead[word, bit] > 0) << np.uint64(bit)
                centres[nodes[i], word] = bits
            lead.fill(0)


@kernel
def _close_entries(descriptors: Descriptors, words: Ints, segment: _Segment) -> Ints:
    """Return (N, 3): a feature, the keyframe of a close entry of its word, and their distance."""
    starts, entries, keyframes = segment
    hits, count = np.empty(((starts[words + 1] - starts[words]).sum() + 1, 3), np.int32), 0
    for i in range(len(words)):
        for j in range(starts[words[i]], starts[words[i] + 1]):
            distance = hamming(descriptors, i, entries, j)
            hits[count, 0], hits[count, 1], hits[count, 2] = i, keyframes[j], distance
            count += distance <= _MAX_DISTANCE
    return hits[:count]

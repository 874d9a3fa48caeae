"""Which keyframes look like a frame, from an inverted file of their words.

Foliage and gravel fall into the same words everywhere. So the words are coarse, each entry keeps
its descriptor, and only a close one gets a vote (Jegou, Douze and Schmid, 2008).
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from trailbed.core.arrays import Floats, Ints
from trailbed.core.jit.kernel import kernel
from trailbed.system.slam.descriptors import Descriptors, hamming
from trailbed.system.slam.map import Keyframe
from trailbed.system.slam.places.vocabulary import WORDS, Vocabulary, train_vocabulary

_MAX_DISTANCE = 56
_KERNEL_WIDTH = 28.0
"""Both in bits."""
_FEW_VOTES = 0.1
_KEYFRAMES_IN_A_PART = 32


class _Part(NamedTuple):
    """The inverted file of some keyframes. Only the last part is ever rebuilt."""

    starts: Ints
    """Each word's first entry, and then their count."""
    descriptors: Descriptors
    places: Ints


class PlaceIndex:
    """It trains its vocabulary anew each time that it has doubled."""

    def __init__(self) -> None:
        self.keyframes: list[Keyframe] = []
        """In the order of their adding, those that have since been culled included."""
        self._descriptors: list[Descriptors] = []
        self._vocabulary: Vocabulary | None = None
        self._trained_on = 0
        self._parts: list[_Part] = []
        self._in_parts = 0

    def add(self, keyframes: Iterable[Keyframe]) -> None:
        for keyframe in keyframes:
            if len(keyframe.points):
                self.keyframes.append(keyframe)
                self._descriptors.append(keyframe.features.descriptors)

    def likeness(self, descriptors: Descriptors) -> Floats:
        """For each of `keyframes`. It only ranks them."""
        if not self.keyframes:
            return np.empty(0)
        vocabulary, parts = self._up_to_date()
        descriptors = np.array(descriptors)
        words = vocabulary.words(descriptors)
        hits = [_close_entries(descriptors, words, part, _MAX_DISTANCE) for part in parts]
        features, places, distances = np.concatenate(hits).T
        votes = np.exp(-((distances / _KERNEL_WIDTH) ** 2))
        # A feature that is found in many places says little about any.
        votes /= np.sqrt(np.bincount(features, votes)[features] + _FEW_VOTES)
        sizes = np.fromiter(map(len, self._descriptors), np.int64)
        return np.bincount(places, votes, len(sizes)) / np.sqrt(sizes)

    def _up_to_date(self) -> tuple[Vocabulary, Sequence[_Part]]:
        count = len(self.keyframes)
        if self._vocabulary is None or count > 2 * self._trained_on:
            self._vocabulary = train_vocabulary(np.concatenate(self._descriptors))
            self._trained_on, self._parts, self._in_parts = count, [], 0
        if count == self._in_parts:
            return self._vocabulary, self._parts
        rest = self._descriptors[self._in_parts :]
        descriptors = np.concatenate(rest)
        places = np.repeat(np.arange(self._in_parts, count, dtype=np.int32), list(map(len, rest)))
        words = self._vocabulary.words(descriptors)
        by_word = np.argsort(words.astype(np.uint16), kind="stable")
        starts = np.searchsorted(words[by_word], np.arange(WORDS + 1))
        parts = [*self._parts, _Part(starts, descriptors[by_word], places[by_word])]
        if len(rest) >= _KEYFRAMES_IN_A_PART:
            self._parts, self._in_parts = parts, count
        return self._vocabulary, parts


@kernel
def _close_entries(descriptors: Descriptors, words: Ints, part: _Part, limit: int) -> Ints:
    """(N, 3): the feature, the place of an entry under its word, and their distance."""
    starts, entries, places = part
    total = 0
    for word in words:
        total += starts[word + 1] - starts[word]
    hits, count = np.empty((total + 1, 3), np.int32), 0
    for i in range(len(words)):
        for j in range(starts[words[i]], starts[words[i] + 1]):
            distance = hamming(descriptors, i, entries, j)
            hits[count, 0], hits[count, 1], hits[count, 2] = i, places[j], distance
            count += distance <= limit
    return hits[:count]

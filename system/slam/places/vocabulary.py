"""A tree of binary words (Galvez-Lopez and Tardos, 2012), trained on the map's own descriptors."""

from typing import NamedTuple

import numpy as np

from trailbed.core.arrays import Ints
from trailbed.core.jit.kernel import kernel
from trailbed.core.randomness import random_stream
from trailbed.system.slam.descriptors import Descriptors, hamming

_BRANCHES, _DEPTH = 16, 3
WORDS = _BRANCHES**_DEPTH
_MAX_TRAINING = 100_000
_ROUNDS = 2


class Vocabulary(NamedTuple):
    levels: list[Descriptors]
    """The children of node n of one level are the n-th group of `_BRANCHES` on the next."""

    def words(self, descriptors: Descriptors) -> Ints:
        nodes: Ints = np.zeros(len(descriptors), np.int64)
        for centres in self.levels:
            nodes = _nearest_children(descriptors, nodes, centres)
        return nodes


def train_vocabulary(descriptors: Descriptors) -> Vocabulary:
    """By k-means for bit strings, in which a centre takes each bit from most of its members."""
    order = random_stream(0, "slam", "vocabulary").permutation(len(descriptors))
    sample = descriptors[order[:_MAX_TRAINING]]
    nodes: Ints = np.zeros(len(sample), np.int64)
    levels = []
    for depth in range(_DEPTH):
        centres = _first_members(sample, nodes, _BRANCHES**depth)
        for _ in range(_ROUNDS):
            children = _nearest_children(sample, nodes, centres)
            _take_majorities(sample, children, np.argsort(children, kind="stable"), centres)
        nodes = _nearest_children(sample, nodes, centres)
        levels.append(centres)
    return Vocabulary(levels)


def _first_members(sample: Descriptors, nodes: Ints, count: int) -> Descriptors:
    """A centre for each child. A node with too few members repeats its last."""
    sizes = np.bincount(nodes, minlength=count)[:, None]
    places = np.cumsum(sizes)[:, None] - sizes + np.minimum(np.arange(_BRANCHES), sizes - 1)
    return sample[np.argsort(nodes, kind="stable")[places.ravel()]]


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

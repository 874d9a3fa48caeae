"""VG-RAM weightless neurons (section 3.1): a nearest-neighbour lookup of binary patterns."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from trailbed.core.arrays import Floats, Ints
from trailbed.core.bits import count_bits
from trailbed.core.jit.kernel import kernel
from trailbed.core.runtime.threads import parallel_map

Wiring: TypeAlias = NDArray[np.uint32]  # (neurons, synapses): the input value that each one reads
Patterns: TypeAlias = NDArray[np.uint64]  # (neurons, any number, words): a bit for each synapse

WORD_BITS = 64
_WORDS_PER_TASK = 500_000


def binarize(inputs: Floats, wiring: Wiring) -> Patterns:
    """Apply Minchinton cells to each row: a bit is 1 where a synapse reads less than the next."""
    if wiring.max() >= inputs.shape[1] or wiring.shape[1] % WORD_BITS:
        raise ValueError(f"a wiring of shape {wiring.shape} does not fit {inputs.shape[1]} values")
    return _binarize(np.ascontiguousarray(inputs, np.float32), wiring)


def recall(memories: Patterns, queries: Patterns, draws: Floats) -> tuple[Ints, Ints]:
    """Return each neuron's entry that is nearest to any of its queries, and the Hamming distance.

    Its draw, from 0 to below 1, breaks ties. A single memory is shared by all neurons.
    """
    neurons, count, words = queries.shape
    if len(memories) not in (1, neurons) or memories.shape[2] != words or not memories.size:
        raise ValueError(f"memories of shape {memories.shape} do not fit queries {queries.shape}")
    found = np.empty((2, neurons), np.int64)
    step = max(_WORDS_PER_TASK // (count * memories[0].size), 1)

    def search(first: int) -> None:
        # The length of a tuple is known when the kernel is compiled, so its loop is unrolled.
        _nearest(memories, queries, draws, first, min(first + step, neurons), (0,) * words, found)

    parallel_map(search, range(0, neurons, step))
    return found[0], found[1]


@kernel
def _binarize(inputs: Floats, wiring: Wiring) -> Patterns:
    neurons, synapses = wiring.shape
    patterns = np.empty((neurons, len(inputs), synapses // WORD_BITS), np.uint64)
    for row in range(len(inputs)):
        for neuron in range(neurons):
            following = inputs[row, wiring[neuron, 0]]
            for word in range(synapses // WORD_BITS - 1, -1, -1):
                bits = np.uint64(0)
                for synapse in range((word + 1) * WORD_BITS - 1, word * WORD_BITS - 1, -1):
                    value = inputs[row, wiring[neuron, np.uint64(synapse)]]
                    bits, following = (bits << np.uint64(1)) | np.uint64(value < following), value
                patterns[neuron, row, word] = bits
    return patterns


@kernel
def _nearest(
    memories: Patterns,
    queries: Patterns,
    draws: Floats,
    first: int,
    end: int,
    words: tuple[int, ...],
    found: Ints,
) -> None:
    entries = memories.shape[1]
    ties = np.empty(entries * queries.shape[1], np.int64)
    for neuron in range(first, end):
        memory, least, tied = memories[neuron % len(memories)].ravel(), WORD_BITS * len(words), 0
        for pattern in queries[neuron]:
            for entry in range(entries):
                distance = 0
                for word in range(len(words)):
                    stored = memory[np.uint64(entry * len(words) + word)]
                    distance += count_bits(stored ^ pattern[word])
                if distance <= least:
                    tied *= distance == least
                    ties[tied], tied, least = entry, tied + 1, distance
        found[0, neuron], found[1, neuron] = ties[int(draws[neuron] * tied)], least

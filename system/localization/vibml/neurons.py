"""VG-RAM neurons (section 3.1): synapses read bits, and the nearest stored bits give the answer."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from trailbed.core.arrays import Floats, Ints
from trailbed.core.bits import count_bits
from trailbed.core.jit.kernel import kernel
from trailbed.core.threads import parallel_map

WORD = 64
"""Synapses, whose bits are packed together."""
Wiring: TypeAlias = NDArray[np.uint32]
"""(neurons, synapses): which value of the input each one reads."""
Patterns: TypeAlias = NDArray[np.uint64]
"""(neurons, any number, words)"""

_WORDS_FOR_A_THREAD = 500_000


def patterns_of(inputs: Floats, wiring: Wiring) -> Patterns:
    """For each row of `inputs`, by Minchinton cells: 1 where a synapse reads less than the next."""
    if wiring.max() >= inputs.shape[1] or wiring.shape[1] % WORD:
        raise ValueError(f"a wiring of shape {wiring.shape} does not fit {inputs.shape[1]} values")
    return _compared(np.ascontiguousarray(inputs, np.float32), wiring)


def recall(memories: Patterns, seen: Patterns, draws: Floats) -> tuple[Ints, Ints]:
    """For each neuron: its entry nearest to any pattern that it has `seen`, and their distance.

    Its draw, from 0 to below 1, picks one of several. A single memory is shared by all neurons.
    """
    neurons, glances, words = seen.shape
    if len(memories) not in (1, neurons) or memories.shape[2] != words or not memories.size:
        raise ValueError(f"memories of shape {memories.shape} do not fit patterns of {seen.shape}")
    found = np.empty((2, neurons), np.int64)
    step = max(_WORDS_FOR_A_THREAD // (glances * memories[0].size), 1)

    def search(first: int) -> None:
        # The length of a tuple is known when the kernel is compiled, so its loop is unrolled.
        _search(memories, seen, draws, first, min(first + step, neurons), (0,) * words, found)

    parallel_map(search, range(0, neurons, step))
    return found[0], found[1]


@kernel
def _compared(inputs: Floats, wiring: Wiring) -> Patterns:
    neurons, synapses = wiring.shape
    patterns = np.empty((neurons, len(inputs), synapses // WORD), np.uint64)
    for glance in range(len(inputs)):
        for neuron in range(neurons):
            following = inputs[glance, wiring[neuron, 0]]
            for word in range(synapses // WORD - 1, -1, -1):
                bits = np.uint64(0)
                for synapse in range((word + 1) * WORD - 1, word * WORD - 1, -1):
                    value = inputs[glance, wiring[neuron, np.uint64(synapse)]]
                    bits, following = (bits << np.uint64(1)) | np.uint64(value < following), value
                patterns[neuron, glance, word] = bits
    return patterns


@kernel
def _search(
    memories: Patterns,
    seen: Patterns,
    draws: Floats,
    first: int,
    end: int,
    words: tuple[int, ...],
    found: Ints,
) -> None:
    entries = memories.shape[1]
    ties = np.empty(entries * seen.shape[1], np.int64)
    for neuron in range(first, end):
        memory, least, tied = memories[neuron % len(memories)].ravel(), WORD * len(words), 0
        for pattern in seen[neuron]:
            for entry in range(entries):
                distance = 0
                for word in range(len(words)):
                    stored = memory[np.uint64(entry * len(words) + word)]
                    distance += count_bits(stored ^ pattern[word])
                if distance <= least:
                    tied *= distance == least
                    ties[tied], tied, least = entry, tied + 1, distance
        found[0, neuron], found[1, neuron] = ties[int(draws[neuron] * tied)], least

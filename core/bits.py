"""Population count (popcount), for the Hamming distances between binary descriptors."""

import numpy as np

from trailbed.core.jit.kernel import kernel


@kernel(inline=True)
def count_bits(word: np.uint64) -> int:
    # The compiler recognizes this form and emits one instruction.
    word -= (word >> np.uint64(1)) & np.uint64(0x5555555555555555)
    pairs = np.uint64(0x3333333333333333)
    word = (word & pairs) + ((word >> np.uint64(2)) & pairs)
    word = (word + (word >> np.uint64(4))) & np.uint64(0x0F0F0F0F0F0F0F0F)
    return np.int64((word * np.uint64(0x0101010101010101)) >> np.uint64(56)).item()

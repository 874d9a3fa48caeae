"""Named random streams, so that adding one consumer leaves all other noise as it was."""

import hashlib

import numpy as np


def random_stream(seed: int, *names: str | int) -> np.random.Generator:
    """Return the generator that `seed` and `names` identify, such as `(7, "imu", "gyro")`."""
    label = "/".join(str(part) for part in (seed, *names))
    return np.random.default_rng(int.from_bytes(hashlib.sha256(label.encode()).digest()[:16]))

"""A vocabulary in DBoW2's text format, which ORB-SLAM3 needs and its wheel does not include."""

import math
from collections.abc import Iterable

import cv2
import numpy as np

from trailbed.core.arrays import Image, Ints

BRANCHES = 10
DEPTH = 6
MIN_SPLIT = 20


def train_vocabulary(images: Iterable[Image]) -> str:
    """Cluster the images' ORB descriptors into a vocabulary tree, and return it as text."""
    orb, rng = cv2.ORB.create(2000), np.random.default_rng(0)
    per_image = [
        found for image in images if (found := orb.detectAndCompute(image, None)[1]) is not None
    ]
    descriptors = np.concatenate(per_image, dtype=np.uint8)
    sources = np.repeat(np.arange(len(per_image)), list(map(len, per_image)))
    lines = [f"{BRANCHES} {DEPTH} 0 0"]

    def split(parent: int, members: Ints, level: int) -> None:
        centres, nearest = k_majority(descriptors[members], rng)
        for index in np.unique(nearest):
            own = members[nearest == index]
            # ORB-SLAM3 groups features by their node at level 2, so no word may lie above it.
            is_word = level == DEPTH or (level > 2 and len(own) < MIN_SPLIT)
            idf = math.log((len(per_image) + 1) / len(set(sources[own]))) if is_word else 0
            lines.append(f"{parent} {int(is_word)} {' '.join(map(str, centres[index]))} {idf}")
            if not is_word:
                split(len(lines) - 1, own, level + 1)

    split(0, np.arange(len(descriptors)), 1)
    return "\n".join(lines)


def k_majority(descriptors: Image, rng: np.random.Generator) -> tuple[Image, Ints]:
    """Cluster as k-means does, with each bit of a centre set by the majority of its members."""
    centres = descriptors[rng.permutation(len(descriptors))[:BRANCHES]]
    for _ in range(4):
        differing = descriptors.view(np.uint64)[:, None] ^ centres.view(np.uint64)
        nearest = np.bitwise_count(differing).sum(axis=2).argmin(axis=1)
        for index in np.unique(nearest):
            bits = np.unpackbits(descriptors[nearest == index], axis=1)
            centres[index] = np.packbits(bits.mean(axis=0) > 0.5)
    return centres, nearest

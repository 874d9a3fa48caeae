"""Compresses the places' descriptors by PCA and quantization, and compares a query with them."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from enum import StrEnum
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from trailbed.core.arrays import Floats, Image, Ints
from trailbed.core.jit.kernel import kernel
from trailbed.core.jit.reference_counts import without_reference_counts
from trailbed.core.jit.simd.lanes import LANES, load, minimum, shorts, store
from trailbed.system.localization.topometric import descriptors
from trailbed.system.localization.topometric.descriptors import EDGES_LENGTH, SECTORS, SURF_LENGTH

Window = Ints | slice  # the places that are searched

# Shares of the width. A lateral or heading offset shifts the whole image sideways.
_SHIFTS = tuple(np.linspace(-0.15, 0.15, 9).tolist())
_MEAN_WINDOW = 300.0  # places over which the running mean of the queries is taken
_MEAN_PRIOR_WEIGHT = 4.0  # places, as which the teach drive's mean counts in it
_BLOBS = 200
_BEST_BLOBS = 40
_FIXED_POINT_NORM = 170.0  # of a unit vector; with the rounding, its square still fits 15 bits
_QUERIES_PER_PASS = 3


class DescriptorKind(StrEnum):
    EDGES = "edges"
    WI_SURF = "wi-surf"
    U_SURF = "u-surf"


class PlaceCodes(NamedTuple):
    """One sensor's compressed descriptors. `mean` and `basis` are empty if there is no PCA."""

    codes: NDArray[np.int8]  # (places, descriptors, length); all zeros where there is none
    mean: Floats
    basis: Floats  # from a descriptor less `mean` to a code


class PlaceIndex(ABC):
    """Compares a query with the places. A dissimilarity is a squared distance of unit vectors."""

    code_shape: ClassVar[tuple[int, int]]
    basis_shape: ClassVar[tuple[int, int]] = (0, 0)

    def __init__(self, stored: PlaceCodes) -> None:
        self._codes, self._is_blank = stored.codes, np.abs(stored.codes[:, 0]).max(axis=1) == 0

    @staticmethod
    @abstractmethod
    def teach_descriptor(image: Image) -> NDArray[Any]:
        """Describe a grey image of the teach drive, for `compress`."""

    @classmethod
    def compress(cls, taught: Sequence[NDArray[Any]]) -> PlaceCodes:
        return PlaceCodes(np.array(taught), np.empty(0), np.empty((0, 0)))

    @abstractmethod
    def query(self, image: Image) -> Floats:
        """Describe a grey image of the repeat drive by (descriptors, length) unit vectors."""

    def place_query(self, place: int) -> Floats:
        return _unit(self._codes[place])

    @abstractmethod
    def dissimilarities(self, query: Floats, places: Window) -> Floats:
        """Compare a query with those places. One without a descriptor gives NaN."""

    @abstractmethod
    def change(self, query: Floats, earlier: Floats) -> float:
        """Return the dissimilarity of two queries."""

    def unshifted(self, query: Floats) -> Floats:
        """Drop a query's sideways shifts, so that a shift of the image counts as `change`."""
        return query

    def adapt(self, weight: float) -> None:  # noqa: B027
        """Update the running mean, if there is one, by the last query with that weight."""


class _WholeImageIndex(PlaceIndex):
    """Has one descriptor per place. Of a query's shifted descriptors, the most similar counts."""

    def __init__(self, stored: PlaceCodes) -> None:
        super().__init__(stored)
        self._rows = FixedPointRows(_unit(stored.codes[:, 0]))

    def dissimilarities(self, query: Floats, places: Window) -> Floats:
        found = np.maximum(2.0 - 2.0 * self._rows.max_dot_products(query), 1e-6)
        found[self._is_blank] = np.nan
        return found[places]

    def change(self, query: Floats, earlier: Floats) -> float:
        return max(2.0 - 2.0 * float((query @ earlier[len(earlier) // 2]).max()), 0.0)

    def unshifted(self, query: Floats) -> Floats:
        return query[len(query) // 2, None]


class WholeImageSurfIndex(_WholeImageIndex):
    code_shape = (1, SURF_LENGTH)

    @staticmethod
    def teach_descriptor(image: Image) -> NDArray[Any]:
        return _quantize(descriptors.whole_image_surf(image)[None])

    def query(self, image: Image) -> Floats:
        return descriptors.whole_image_surf(image)[None]


class _PcaIndex(_WholeImageIndex):
    """Keeps the route's principal components of long descriptors."""

    whitening: ClassVar[float]  # the power of its sigma by which each component is divided

    def __init__(self, stored: PlaceCodes) -> None:
        super().__init__(stored)
        self._basis = stored.basis.astype(np.float32)
        self._mean, self._count = stored.mean.astype(np.float32), _MEAN_PRIOR_WEIGHT

    @classmethod
    def compress(cls, taught: Sequence[NDArray[Any]]) -> PlaceCodes:
        rows, kept = np.array(taught, np.float32), cls.basis_shape[1]
        is_seen = np.abs(rows).max(axis=1) > 0.0
        mean = rows.sum(axis=0) / max(is_seen.sum(), 1)
        centred = (rows - mean) * is_seen[:, None]
        variances, axes = np.linalg.eigh(centred.T @ centred)
        variances, axes = variances[::-1][:kept].clip(0.0), axes[:, ::-1][:, :kept]
        relative = variances / max(variances.mean(), 1e-12)
        # A short route spans fewer directions, and the others are arbitrary.
        gains = (relative > 1e-4) / (relative + 0.1) ** (cls.whitening / 2.0)
        basis = (axes * gains).astype(np.float16)
        return PlaceCodes(_quantize(centred @ basis.astype(np.float32))[:, None], mean, basis)

    def adapt(self, weight: float) -> None:
        # What all queries have in common is the light and the season, not the place.
        self._count = min(self._count + weight, _MEAN_WINDOW)
        self._mean += weight / self._count * (self._latest - self._mean)

    def _project(self, rows: Floats) -> Floats:
        self._latest = rows[len(rows) // 2]
        return _unit((rows - self._mean) @ self._basis) * rows.any()


class EdgeIndex(_PcaIndex):
    code_shape = (1, 160)
    basis_shape = (EDGES_LENGTH, 160)
    whitening = 0.4

    @staticmethod
    def teach_descriptor(image: Image) -> NDArray[Any]:
        return descriptors.edge_descriptors(image, (0.0,))[0].astype(np.float16)

    def query(self, image: Image) -> Floats:
        return self._project(descriptors.edge_descriptors(image, _SHIFTS))


class RangeProfileIndex(_PcaIndex):
    """Takes a lidar's range sums instead of an image."""

    code_shape = (1, 24)
    basis_shape = (SECTORS, 24)
    whitening = 0.8

    @staticmethod
    def teach_descriptor(image: NDArray[Any]) -> NDArray[Any]:
        return descriptors.range_profile(image)

    def query(self, image: NDArray[Any]) -> Floats:
        return self._project(descriptors.range_profile(image)[None])


class BlobSurfIndex(PlaceIndex):
    """Matches each blob with a place's most similar one, and averages the best matches."""

    code_shape = (_BLOBS, SURF_LENGTH)

    @staticmethod
    def teach_descriptor(image: Image) -> NDArray[Any]:
        codes = _quantize(descriptors.blob_surf(image, _BLOBS))
        return np.pad(codes, ((0, _BLOBS - len(codes)), (0, 0)))

    def query(self, image: Image) -> Floats:
        return _unit(self.teach_descriptor(image))

    def dissimilarities(self, query: Floats, places: Window) -> Floats:
        found = [self.change(query, _unit(codes)) for codes in self._codes[places]]
        return np.where(self._is_blank[places], np.nan, np.clip(found, 1e-6, None))

    def change(self, query: Floats, earlier: Floats) -> float:
        best = np.sort((earlier @ query.T).max(axis=0))[-_BEST_BLOBS:]
        return max(2.0 - 2.0 * float(best.mean()), 0.0)


IMAGE_INDICES: dict[DescriptorKind, type[PlaceIndex]] = {
    DescriptorKind.EDGES: EdgeIndex,
    DescriptorKind.WI_SURF: WholeImageSurfIndex,
    DescriptorKind.U_SURF: BlobSurfIndex,
}


def _quantize(vectors: Floats) -> NDArray[np.int8]:
    largest = np.abs(vectors).max(axis=-1, keepdims=True).clip(1e-9)
    return np.rint(vectors * (127.0 / largest)).astype(np.int8)


def _unit(vectors: NDArray[Any]) -> Floats:
    values = vectors.astype(np.float32)
    return values / np.sqrt(np.vecdot(values, values) + 1e-18)[..., None]


class FixedPointRows:
    """Many unit vectors in 16 bits, interleaved so that one SIMD load reads an entry of 16 rows.

    BLAS would spend most of its time copying them. The products are off by about 0.002.
    """

    def __init__(self, rows: Floats) -> None:
        self._count, length = rows.shape
        padded = np.pad(_fixed_point(rows), ((0, -self._count % LANES), (0, 0)))
        self._blocks = padded.reshape(-1, LANES, length).transpose(0, 2, 1).ravel()
        self._padded_count = len(padded)

    def max_dot_products(self, queries: Floats) -> Floats:
        """Return each row's largest dot product with any of a few unit vectors."""
        filled = np.arange(len(queries) + -len(queries) % _QUERIES_PER_PASS) % len(queries)
        negated = np.repeat(_fixed_point(-queries)[filled], LANES)
        minima = np.empty(self._padded_count, np.int16)
        _min_dot_products(self._blocks, negated, queries.shape[1] * LANES, minima)
        return minima[: self._count] * np.float32(-1.0 / _FIXED_POINT_NORM**2)


def _fixed_point(vectors: Floats) -> NDArray[np.int16]:
    return np.rint(_FIXED_POINT_NORM * vectors).astype(np.int16)


@without_reference_counts
@kernel
def _min_dot_products(blocks: Ints, queries: Ints, size: int, minima: Ints) -> None:
    """Fill `minima`. Each entry of `queries` fills all lanes, so a query has a block's `size`."""
    for block in range(len(minima) // LANES):
        found = shorts(2**15 - 1)
        for first in range(0, len(queries), _QUERIES_PER_PASS * size):
            a, b, c = shorts(0), shorts(0), shorts(0)
            for entry in range(0, size, LANES):
                rows = load(blocks, block * size + entry)
                a += rows * load(queries, first + entry)
                b += rows * load(queries, first + size + entry)
                c += rows * load(queries, first + 2 * size + entry)
            found = minimum(minimum(found, a), minimum(b, c))
        store(minima, block * LANES, found)

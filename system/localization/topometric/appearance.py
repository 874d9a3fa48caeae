"""How the places look to one sensor, and how unlike each of them a live view is."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from enum import StrEnum
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from trailbed.core.arrays import Floats, Image, Ints
from trailbed.system.localization.topometric import edges, ranges, surf
from trailbed.system.localization.topometric.products import UnitRows

_FULL_SCALE = 127.0
_SHIFTS = tuple(np.linspace(-0.15, 0.15, 9).tolist())
"""Shares of the width. Another line or heading moves the whole view sideways."""
_MEMORY, _TAUGHT_WORTH = 300.0, 4.0
"""Places over which the live descriptors' mean is taken, and as how many the taught mean counts."""
_BLOBS, _BEST_BLOBS = 200, 40


class Descriptor(StrEnum):
    EDGES = "edges"
    WI_SURF = "wi-surf"
    U_SURF = "u-surf"


class Looks(NamedTuple):
    """What a map keeps of one sensor."""

    codes: NDArray[np.int8]
    """(places, descriptors, length). All zeros where there is none."""
    mean: Floats
    basis: Floats
    """From a descriptor less `mean` to a code. Both are empty if descriptors are kept whole."""


class Appearance(ABC):
    """Dissimilarities are squared distances between descriptors of unit length."""

    code_shape: ClassVar[tuple[int, int]]
    basis_shape: ClassVar[tuple[int, int]] = (0, 0)

    def __init__(self, looks: Looks) -> None:
        self._looks, self._is_blank = looks, np.abs(looks.codes[:, 0]).max(axis=1) == 0

    @staticmethod
    @abstractmethod
    def noted(image: Image) -> NDArray[Any]:
        """What a teacher keeps of each grey image."""

    @classmethod
    def memorised(cls, notes: Sequence[NDArray[Any]]) -> Looks:
        return Looks(np.array(notes), np.empty(0), np.empty((0, 0)))

    @abstractmethod
    def described(self, image: Image) -> Floats:
        """(descriptors, length), for `dissimilarities`."""

    @abstractmethod
    def dissimilarities(self, descriptors: Floats, places: Ints | slice) -> Floats:
        """NaN for a place that has no descriptor."""

    @abstractmethod
    def change(self, descriptors: Floats, earlier: Floats) -> float:
        """The dissimilarity of two images that were `described`."""

    def movement(self, descriptors: Floats, earlier: Floats) -> float:
        """`change`, in which a view that has only slid sideways counts too."""
        return self.change(descriptors, earlier)

    def get_used(self, weight: float) -> None:  # noqa: B027
        """To the image that was last `described`, which counts as so much of a new one."""

    def of_place(self, place: int) -> Floats:
        """As if its image were `described`."""
        return _unit(self._looks.codes[place])


class _WholeImage(Appearance):
    """A live image may have several descriptors, of which the most similar counts."""

    def __init__(self, looks: Looks) -> None:
        super().__init__(looks)
        self._codes = UnitRows(_unit(looks.codes[:, 0]))

    def dissimilarities(self, descriptors: Floats, places: Ints | slice) -> Floats:
        found = np.maximum(2.0 - 2.0 * self._codes.best_products(descriptors), 1e-6)
        found[self._is_blank] = np.nan
        return found[places]

    def change(self, descriptors: Floats, earlier: Floats) -> float:
        return max(2.0 - 2.0 * float((descriptors @ earlier[len(earlier) // 2]).max()), 0.0)

    def movement(self, descriptors: Floats, earlier: Floats) -> float:
        return self.change(descriptors[len(descriptors) // 2, None], earlier)


class WholeImageSurf(_WholeImage):
    code_shape = (1, surf.LENGTH)

    @staticmethod
    def noted(image: Image) -> NDArray[Any]:
        return _coded(surf.whole_image_surf(image)[None])

    def described(self, image: Image) -> Floats:
        return surf.whole_image_surf(image)[None]


class _Projected(_WholeImage):
    """Long descriptors, of which the principal components along the route are kept."""

    whitening: ClassVar[float]
    """The power of its deviation by which each component is divided."""

    def __init__(self, looks: Looks) -> None:
        super().__init__(looks)
        self._basis = looks.basis.astype(np.float32)
        self._usual, self._count = looks.mean.astype(np.float32), _TAUGHT_WORTH

    @classmethod
    def memorised(cls, notes: Sequence[NDArray[Any]]) -> Looks:
        descriptors, kept = np.array(notes, np.float32), cls.basis_shape[1]
        is_seen = np.abs(descriptors).max(axis=1) > 0.0
        mean = descriptors.sum(axis=0) / max(is_seen.sum(), 1)
        centred = (descriptors - mean) * is_seen[:, None]
        variances, axes = np.linalg.eigh(centred.T @ centred)
        variances, axes = variances[::-1][:kept].clip(0.0), axes[:, ::-1][:, :kept]
        relative = variances / max(variances.mean(), 1e-12)
        # A short route spans fewer directions, and the others are arbitrary.
        gains = (relative > 1e-4) / (relative + 0.1) ** (cls.whitening / 2.0)
        basis = (axes * gains).astype(np.float16)
        return Looks(_coded(centred @ basis.astype(np.float32))[:, None], mean, basis)

    def get_used(self, weight: float) -> None:
        """What all live views have in common is the light and the season, and not the place."""
        self._count = min(self._count + weight, _MEMORY)
        self._usual += weight / self._count * (self._latest - self._usual)

    def _projected(self, descriptors: Floats) -> Floats:
        self._latest = descriptors[len(descriptors) // 2]
        return _unit((descriptors - self._usual) @ self._basis) * descriptors.any()


class Edges(_Projected):
    code_shape, basis_shape, whitening = (1, 160), (edges.LENGTH, 160), 0.4

    @staticmethod
    def noted(image: Image) -> NDArray[Any]:
        return edges.edge_descriptors(image, (0.0,))[0].astype(np.float16)

    def described(self, image: Image) -> Floats:
        return self._projected(edges.edge_descriptors(image, _SHIFTS))


class RangeProfile(_Projected):
    """In place of an image, it takes a lidar's summed scans."""

    code_shape, basis_shape, whitening = (1, 24), (ranges.SECTORS, 24), 0.8

    @staticmethod
    def noted(image: NDArray[Any]) -> NDArray[Any]:
        return ranges.profile(image)

    def described(self, image: NDArray[Any]) -> Floats:
        return self._projected(ranges.profile(image)[None])


class BlobSurf(Appearance):
    """Each blob is matched with the most similar one of a place, and the best matches count."""

    code_shape = (_BLOBS, surf.LENGTH)

    @staticmethod
    def noted(image: Image) -> NDArray[Any]:
        codes = _coded(surf.blob_surf(image, _BLOBS))
        return np.pad(codes, ((0, _BLOBS - len(codes)), (0, 0)))

    def described(self, image: Image) -> Floats:
        return _unit(self.noted(image))

    def dissimilarities(self, descriptors: Floats, places: Ints | slice) -> Floats:
        found = [self.change(descriptors, _unit(codes)) for codes in self._looks.codes[places]]
        return np.where(self._is_blank[places], np.nan, np.clip(found, 1e-6, None))

    def change(self, descriptors: Floats, earlier: Floats) -> float:
        best = np.sort((earlier @ descriptors.T).max(axis=0))[-_BEST_BLOBS:]
        return max(2.0 - 2.0 * float(best.mean()), 0.0)


APPEARANCES: dict[Descriptor, type[Appearance]] = {
    Descriptor.EDGES: Edges,
    Descriptor.WI_SURF: WholeImageSurf,
    Descriptor.U_SURF: BlobSurf,
}


def _coded(descriptors: Floats) -> NDArray[np.int8]:
    largest = np.abs(descriptors).max(axis=-1, keepdims=True).clip(1e-9)
    return np.rint(descriptors * (_FULL_SCALE / largest)).astype(np.int8)


def _unit(descriptors: NDArray[Any]) -> Floats:
    values = descriptors.astype(np.float32)
    return values / np.sqrt(np.vecdot(values, values) + 1e-18)[..., None]

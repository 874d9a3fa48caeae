"""The network that tells places apart (section 3.2.1): its input layers and its synapses."""

from collections.abc import Sequence
from typing import Annotated, NamedTuple, Self

import cv2
import numpy as np
from pydantic import Field, model_validator

from trailbed.core.arrays import Floats, Image
from trailbed.core.randomness import random_stream
from trailbed.core.settings import SettingError, Settings, Unit
from trailbed.system.localization.vibml.neurons import WORD, Patterns, Wiring, patterns_of

_WIDTH, _HEIGHT = 160, 80
"""px, to which the cropped image is scaled."""
_BLUR_ACROSS, _BLUR_DOWN, _SPREAD = 4.0, 2.0, 30.0
"""px: the deviations of the filter, and of a neuron's Gaussian synapses."""
_GLANCE = 8
"""px, sideways from one glance to the next."""
_EDGE_DETAIL = 2
"""Edges are found on an image so many times as wide. At the layers' own size, the grain of
branches and trunks is gone, and what is left is mostly the outlines of shadows."""
_NEIGHBOURHOOD, _FLOOR = 3, 0.1
"""An edge counts against the mean of so many pixels across, plus this share of the image's."""
_GREY_WEIGHTS = np.array([0.299, 0.587, 0.114], np.float32)
_COLOUR_WEIGHTS = np.array([1.0, 256.0, 65536.0], np.float32)


class NetworkSettings(Settings):
    columns: Annotated[int, Unit("count")] = Field(
        16, ge=1, le=64, description="Neurons across (measured)."
    )
    rows: Annotated[int, Unit("count")] = Field(
        10, ge=1, le=64, description="Neurons down (measured)."
    )
    uniform_synapses: Annotated[int, Unit("count")] = Field(
        32,
        ge=0,
        le=512,
        description="Synapses per neuron and channel, spread over the whole image (measured).",
    )
    gaussian_synapses: Annotated[int, Unit("count")] = Field(
        96,
        ge=0,
        le=512,
        description="Synapses per neuron and channel, round the neuron in the blurred image "
        "(measured).",
    )
    crop: Annotated[float, Unit("share")] = Field(
        0.45, ge=0.0, le=0.9, description="Part that is cut off the bottom of the image (measured)."
    )
    edges: bool = Field(True, description="Whether two more channels hold the edges' directions.")

    @property
    def channels(self) -> int:
        return 3 if self.edges else 1

    @model_validator(mode="after")
    def _fill_whole_words(self) -> Self:
        total = self.uniform_synapses + self.gaussian_synapses
        if not total or total % WORD:
            problem = f"and uniform_synapses add up to {total}, not to a multiple of {WORD}"
            raise SettingError(problem, "gaussian_synapses")
        return self


class PlaceNetwork(NamedTuple):
    wiring: Wiring
    """Into each channel, row by row, and then the same blurred."""
    crop: float
    edges: bool
    colour: bool

    @classmethod
    def wired(cls, settings: NetworkSettings, colour: bool = False) -> "PlaceNetwork":
        rng, channels = random_stream(0, "synapses"), range(settings.channels)
        wiring = [2 * each * _WIDTH * _HEIGHT + _synapses(settings, rng) for each in channels]
        return cls(np.hstack(wiring).astype(np.uint32), settings.crop, settings.edges, colour)

    @property
    def input_size(self) -> int:
        return (6 if self.edges else 2) * _WIDTH * _HEIGHT

    def patterns(self, image: Image, glances: int = 1, zooms: Sequence[float] = (1.0,)) -> Patterns:
        """For each glance the image is moved sideways, as it is by another line or heading.

        All glances are taken at each zoom, as from a little further on or back.
        """
        layers, margin, views = self._layers(image), glances // 2 * _GLANCE, []
        for zoom in zooms:
            zoomed = layers if zoom == 1.0 else [self._zoomed(each, zoom) for each in layers]
            wide = np.pad(zoomed, ((0, 0), (0, 0), (margin, margin)), "symmetric")
            views += [wide[:, :, each * _GLANCE :][:, :, :_WIDTH] for each in range(glances)]
        return patterns_of(np.reshape(views, (len(views), -1)), self.wiring)

    def _zoomed(self, layer: Floats, zoom: float) -> Floats:
        """About the middle of the whole image."""
        warp = cv2.getRotationMatrix2D((_WIDTH / 2.0, _HEIGHT / 2.0 / (1.0 - self.crop)), 0.0, zoom)
        zoomed = cv2.warpAffine(layer, warp, (_WIDTH, _HEIGHT), borderMode=cv2.BORDER_REFLECT)
        return np.asarray(zoomed, np.float32)

    def _layers(self, image: Image) -> list[Floats]:
        kept = image[: max(round(len(image) * (1.0 - self.crop)), 1)]
        detailed = _scaled(kept, _EDGE_DETAIL)
        small = _scaled(detailed)
        if self.colour and small.ndim == 3:
            layers = [np.rint(each) @ _COLOUR_WEIGHTS for each in (small, _blurred(small))]
        else:
            grey = _grey(small)
            layers = [grey, _blurred(grey)]
        for channel in map(_scaled, _edge_directions(_grey(detailed))) if self.edges else ():
            layers += [channel, _blurred(channel)]
        return layers


def _synapses(settings: NetworkSettings, rng: np.random.Generator) -> Wiring:
    """Of all neurons on one channel."""
    size, grid = np.array([_HEIGHT, _WIDTH]), np.array([settings.rows, settings.columns])
    centres = (np.argwhere(np.ones(grid)) + 0.5) * size / grid
    uniform = rng.integers(_WIDTH * _HEIGHT, size=(len(centres), settings.uniform_synapses))
    spots = rng.normal(centres[:, None], _SPREAD, (len(centres), settings.gaussian_synapses, 2))
    # Mirrored at the border, where they would otherwise pile up.
    spots = (size - np.abs(size - spots % (2 * size))).astype(np.int64).clip(0, size - 1)
    return np.hstack([uniform, _WIDTH * _HEIGHT + spots @ [_WIDTH, 1]])


def _scaled(values: Image | Floats, detail: int = 1) -> Floats:
    size = detail * _WIDTH, detail * _HEIGHT
    # OpenCV averages only if neither side grows, so whatever must shrink does so first.
    shrunk = min(size[0], values.shape[1]), min(size[1], values.shape[0])
    averaged = cv2.resize(values, shrunk, interpolation=cv2.INTER_AREA)
    return np.asarray(cv2.resize(averaged, size, interpolation=cv2.INTER_AREA), np.float32)


def _grey(values: Floats) -> Floats:
    return values if values.ndim == 2 else values @ _GREY_WEIGHTS


def _blurred(values: Floats) -> Floats:
    return np.asarray(cv2.GaussianBlur(values, (0, 0), _BLUR_ACROSS, sigmaY=_BLUR_DOWN), np.float32)


def _edge_directions(grey: Floats) -> tuple[Floats, Floats]:
    """The cosine and sine of twice each gradient's angle, so either side may be the brighter."""
    dx, dy = (cv2.Sobel(grey, cv2.CV_32F, *order, ksize=1) for order in ((1, 0), (0, 1)))
    strengths = np.asarray(cv2.magnitude(dx, dy), np.float32) + 1e-3
    around = cv2.blur(strengths, (_NEIGHBOURHOOD, _NEIGHBOURHOOD)) + _FLOOR * strengths.mean()
    weights = 1.0 / (strengths * around)
    return (dx - dy) * (dx + dy) * weights, 2.0 * dx * dy * weights

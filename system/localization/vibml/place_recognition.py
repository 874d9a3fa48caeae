"""Place recognition by a VG-RAM network: its input layers (section 3.2.1) and its vote (3.3)."""

from collections.abc import Sequence
from typing import Annotated, NamedTuple, Self

import cv2
import numpy as np
from pydantic import Field, model_validator
from scipy.sparse import eye_array

from trailbed.core.arrays import Floats, Image, Ints
from trailbed.core.metrics.place_recognition import Places
from trailbed.core.randomness import random_stream
from trailbed.core.settings import Seed, SettingError, Settings, Unit
from trailbed.system.localization.vibml.vg_ram import WORD_BITS, Patterns, Wiring, binarize, recall

_WIDTH = 160  # px, to which the cropped image is scaled
_HEIGHT = 80  # px
_BLUR_SIGMAS = (4.0, 2.0)  # px, across and down
_SYNAPSE_SIGMA = 30.0  # px, of a neuron's Gaussian synapses
_SHIFT = 8  # px, from one sideways shift to the next
# Edges are found at this multiple of the layers' size. At their own size the texture of branches
# and trunks is gone, and mostly the outlines of shadows remain.
_EDGE_SCALE = 2
_CONTRAST_WINDOW = 3  # px across the square by whose mean a gradient is normalized
_CONTRAST_FLOOR = 0.1  # share of the image's mean gradient that is added to that mean
_GREY_WEIGHTS = np.array([0.299, 0.587, 0.114], np.float32)
_COLOUR_WEIGHTS = np.array([1.0, 256.0, 65536.0], np.float32)

_RANKED = 3
_NEIGHBOUR_SHARE = 0.5  # of a vote, that also counts for neighbouring places a metre away
_SPARSE_SPACING = 2.5  # m, from which it pays to zoom (chosen)
_SCENE_DEPTH = 18.0  # m, typical (chosen)
_MAX_ZOOM = 0.25  # share (chosen)
_PEAK_RADIUS = 5  # places along the route, which are no rivals of the winner


class NetworkSettings(Settings):
    columns: Annotated[int, Unit("count")] = Field(
        16, ge=1, le=64, description="Neurons across (measured)."
    )
    rows: Annotated[int, Unit("count")] = Field(
        10, ge=1, le=64, description="Neurons down (measured)."
    )
    uniform_synapses: Annotated[int, Unit("count")] = Field(
        32, ge=0, le=512, description="Per neuron and channel, over the whole image (measured)."
    )
    gaussian_synapses: Annotated[int, Unit("count")] = Field(
        96, ge=0, le=512, description="Likewise, round the neuron in the blurred image (measured)."
    )
    crop: Annotated[float, Unit("share")] = Field(
        0.45, ge=0.0, le=0.9, description="Part that is cut off the bottom of the image (measured)."
    )
    edges: bool = Field(True, description="Whether two more channels hold edge orientations.")

    @property
    def channels(self) -> int:
        return 3 if self.edges else 1

    @model_validator(mode="after")
    def _check_whole_words(self) -> Self:
        total = self.uniform_synapses + self.gaussian_synapses
        if not total or total % WORD_BITS:
            problem = f"and uniform_synapses add up to {total}, not to a multiple of {WORD_BITS}"
            raise SettingError(problem, "gaussian_synapses")
        return self


class VotingSettings(Settings):
    glances: Annotated[int, Unit("count")] = Field(
        5, ge=1, le=15, description="Sideways shifts of the image that are tried (measured)."
    )
    zoom: bool = Field(True, description="Whether a sparse map is also tried at two zooms.")
    pooling: bool = Field(True, description="Whether a vote also counts for neighbouring places.")
    min_confidence: Annotated[float, Unit("share")] = Field(
        0.4, ge=0.0, le=1.0, description="Lead that the winning place must have (measured)."
    )
    seed: Seed = Field(0, description="Seed of the draws that break ties.")


class PlaceNetwork(NamedTuple):
    """Turns an image into the neurons' binary patterns."""

    wiring: Wiring  # into each channel, row by row, and then the same blurred
    crop: float
    edges: bool
    colour: bool

    @classmethod
    def create(cls, settings: NetworkSettings, colour: bool = False) -> "PlaceNetwork":
        rng, channels = random_stream(0, "synapses"), range(settings.channels)
        wiring = [2 * each * _WIDTH * _HEIGHT + _draw_synapses(settings, rng) for each in channels]
        return cls(np.hstack(wiring).astype(np.uint32), settings.crop, settings.edges, colour)

    @property
    def input_size(self) -> int:
        return (6 if self.edges else 2) * _WIDTH * _HEIGHT

    def patterns(self, image: Image, shifts: int = 1, zooms: Sequence[float] = (1.0,)) -> Patterns:
        """Binarize the image at each zoom and sideways shift, which stand for viewpoint changes."""
        layers, margin, views = self._layers(image), shifts // 2 * _SHIFT, []
        for zoom in zooms:
            zoomed = layers if zoom == 1.0 else [self._zoom(each, zoom) for each in layers]
            wide = np.pad(zoomed, ((0, 0), (0, 0), (margin, margin)), "symmetric")
            views += [wide[:, :, each * _SHIFT :][:, :, :_WIDTH] for each in range(shifts)]
        return binarize(np.reshape(views, (len(views), -1)), self.wiring)

    def _zoom(self, layer: Floats, zoom: float) -> Floats:
        """Scale a layer about the centre of the uncropped image."""
        warp = cv2.getRotationMatrix2D((_WIDTH / 2.0, _HEIGHT / 2.0 / (1.0 - self.crop)), 0.0, zoom)
        zoomed = cv2.warpAffine(layer, warp, (_WIDTH, _HEIGHT), borderMode=cv2.BORDER_REFLECT)
        return np.asarray(zoomed, np.float32)

    def _layers(self, image: Image) -> list[Floats]:
        detailed = _resize(image[: max(round(len(image) * (1.0 - self.crop)), 1)], _EDGE_SCALE)
        small = _resize(detailed)
        if self.colour and small.ndim == 3:
            layers = [np.rint(each) @ _COLOUR_WEIGHTS for each in (small, _blur(small))]
        else:
            grey = _grey(small)
            layers = [grey, _blur(grey)]
        for channel in map(_resize, _edge_orientations(_grey(detailed))) if self.edges else ():
            layers += [channel, _blur(channel)]
        return layers


class VoteResult(NamedTuple):
    places: Ints  # the most voted, the winner first
    confidence: float  # the winner's lead over its best rival, as a share of its votes
    shares: Floats  # of the votes, for each place


class PlaceVoter:
    """Lets each neuron vote for the place whose stored pattern is nearest to its own."""

    def __init__(
        self,
        network: PlaceNetwork,
        memories: Patterns,
        places: Places,
        spacing: float,
        settings: VotingSettings,
    ) -> None:
        self._network, self._memories, self._shifts = network, memories, settings.glances
        zoom = 1.0 + min(spacing / 2.0 / _SCENE_DEPTH, _MAX_ZOOM)
        is_sparse = settings.zoom and spacing >= _SPARSE_SPACING
        self._zooms = (1.0, zoom, 1.0 / zoom) if is_sparse else (1.0,)
        neighbours, identity = places.neighbours, eye_array(len(places.poses), format="csr")
        share = settings.pooling * _NEIGHBOUR_SHARE / max(spacing, 1.0) ** 2
        self._pooling, self._near = identity + share * neighbours, identity
        for _ in range(_PEAK_RADIUS):
            self._near = self._near @ (identity + neighbours)

    def vote(self, image: Image, rng: np.random.Generator) -> VoteResult:
        neurons, places = len(self._memories), self._memories.shape[1]
        queries = self._network.patterns(image, self._shifts, self._zooms)
        labels, _ = recall(self._memories, queries, rng.random(neurons))
        votes = np.bincount(labels, minlength=places)
        pooled = self._pooling @ votes
        ranked = np.argsort(-pooled, kind="stable")[:_RANKED]
        near_winner = self._near.indices[slice(*self._near.indptr[ranked[0] : ranked[0] + 2])]
        winner, rival = pooled[ranked[0]], np.delete(pooled, near_winner).max(initial=0.0)
        return VoteResult(ranked, float((winner - rival) / max(winner, 1.0)), votes / neurons)


def _draw_synapses(settings: NetworkSettings, rng: np.random.Generator) -> Wiring:
    """Wire all neurons to one channel."""
    size, grid = np.array([_HEIGHT, _WIDTH]), np.array([settings.rows, settings.columns])
    centres = (np.argwhere(np.ones(grid)) + 0.5) * size / grid
    uniform = rng.integers(_WIDTH * _HEIGHT, size=(len(centres), settings.uniform_synapses))
    shape = len(centres), settings.gaussian_synapses, 2
    pixels = rng.normal(centres[:, None], _SYNAPSE_SIGMA, shape)
    # Mirrored at the border, where they would otherwise pile up.
    pixels = (size - np.abs(size - pixels % (2 * size))).astype(np.int64).clip(0, size - 1)
    return np.hstack([uniform, _WIDTH * _HEIGHT + pixels @ [_WIDTH, 1]])


def _resize(values: Image | Floats, scale: int = 1) -> Floats:
    size = scale * _WIDTH, scale * _HEIGHT
    # OpenCV averages only if neither side grows, so whatever must shrink does so first.
    shrunk = min(size[0], values.shape[1]), min(size[1], values.shape[0])
    averaged = cv2.resize(values, shrunk, interpolation=cv2.INTER_AREA)
    return np.asarray(cv2.resize(averaged, size, interpolation=cv2.INTER_AREA), np.float32)


def _grey(values: Floats) -> Floats:
    return values if values.ndim == 2 else values @ _GREY_WEIGHTS


def _blur(values: Floats) -> Floats:
    across, down = _BLUR_SIGMAS
    return np.asarray(cv2.GaussianBlur(values, (0, 0), across, sigmaY=down), np.float32)


def _edge_orientations(grey: Floats) -> tuple[Floats, Floats]:
    """Return the cosine and sine of twice each gradient's angle, which ignores its sign."""
    dx, dy = (cv2.Sobel(grey, cv2.CV_32F, *order, ksize=1) for order in ((1, 0), (0, 1)))
    magnitudes = np.asarray(cv2.magnitude(dx, dy), np.float32) + 1e-3
    around = cv2.blur(magnitudes, (_CONTRAST_WINDOW, _CONTRAST_WINDOW))
    weights = 1.0 / (magnitudes * (around + _CONTRAST_FLOOR * magnitudes.mean()))
    return (dx - dy) * (dx + dy) * weights, 2.0 * dx * dy * weights

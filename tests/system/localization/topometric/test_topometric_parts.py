import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from trailbed.core.measurements import LidarScan
from trailbed.system.localization.topometric import descriptors
from trailbed.system.localization.topometric.observation_models import (
    ChiSquareLikelihood,
    ExponentialLikelihood,
    NeighbourStatistics,
    ObservationSettings,
)
from trailbed.system.localization.topometric.similarity import FixedPointRows

PAPER = ObservationSettings(background="uniform", uniform_share=0.2)


def test_a_ramp_has_only_responses_along_it():
    descriptor = descriptors.whole_image_surf(np.tile(np.arange(250, 0, -1, np.uint8), (100, 1)))
    dx, dy, absolute_dx, absolute_dy = descriptor.reshape(16, 4).T
    assert np.linalg.norm(descriptor) == pytest.approx(1.0)
    assert dx == pytest.approx(-absolute_dx)
    assert np.abs([dy, absolute_dy]).max() < 1e-5 < absolute_dx.min()


def test_surf_ignores_gain_and_offset():
    image = cv2.resize(np.random.default_rng(0).integers(0, 100, (12, 16), np.uint8), (256, 192))
    assert descriptors.whole_image_surf(2 * image + 30) == pytest.approx(
        descriptors.whole_image_surf(image), abs=1e-4
    )


def test_blobs_are_found_where_they_are_and_by_their_size():
    rows, columns = np.mgrid[:120, :200]
    blobs = [
        np.exp(-(np.hypot(rows - 60, columns - x) ** 2) / (2 * s**2))
        for x, s in ((50, 3), (140, 7))
    ]
    found = descriptors.find_blobs(cv2.integral((200 * sum(blobs)).astype(np.uint8)).astype(float))
    small, large = (next(each for each in found if abs(each[0] - x) < 20) for x in (50, 140))
    assert [*small[:2], *large[:2]] == [50, 60, 140, 60]
    assert large[2] / small[2] == pytest.approx(7 / 3, rel=0.2)


def test_range_statistics_add_up_over_scans():
    scans = np.random.default_rng(0).uniform(1, 30, (5, 2, 181)).astype(np.float32)
    scans[scans > 25] = np.nan
    sums = sum(descriptors.range_sums(LidarScan(0, scan)) for scan in scans)
    assert descriptors.range_statistics(sums) == pytest.approx(
        [np.nanmean(scans), np.nanstd(scans)]
    )


@pytest.mark.parametrize(
    ("kind", "law"),
    [
        (ChiSquareLikelihood, stats.chi2(12, scale=0.03)),
        (ExponentialLikelihood, stats.expon(scale=0.4)),
    ],
)
def test_a_likelihood_learns_the_law_of_its_samples(kind, law):
    likelihood, asked = kind(NeighbourStatistics(1.5, 0.5, 1.0), PAPER), np.linspace(0.05, 2.0, 40)
    for sample in law.ppf((np.arange(1000) * 0.618034 + 0.3) % 1.0):
        likelihood.ratios(asked)
        likelihood.learn(asked, sample, 1.0)
    expected = 0.2 + 0.8 * law.pdf(asked) / stats.uniform(0, 2.0).pdf(1.0)
    assert likelihood.ratios(asked) == pytest.approx(expected, rel=0.1)


def test_wrong_places_are_on_average_as_likely_as_being_off_the_route():
    wrong = stats.chi2(200, scale=0.01).ppf((np.arange(20_000) + 0.5) / 20_000)
    ratios = ChiSquareLikelihood(NeighbourStatistics(1.0, 0.1, 2.0), ObservationSettings()).ratios(
        wrong
    )
    assert ratios.mean() == pytest.approx(1.0, abs=0.02)


@given(rows=st.integers(1, 40), length=st.integers(1, 160), vectors=st.integers(1, 10))
def test_products_are_those_of_numpy_even_of_a_vector_with_itself(rows, length, vectors):
    matrix = np.random.default_rng(0).normal(size=(rows + vectors, length))
    matrix /= np.linalg.norm(matrix, axis=1, keepdims=True)
    few = matrix[:vectors]
    assert FixedPointRows(matrix).max_dot_products(few) == pytest.approx(
        (few @ matrix.T).max(axis=0), abs=0.015
    )

import numba
import numpy as np
import pytest

from trailbed.core.jit.simd import gather_scatter, lanes
from trailbed.core.jit.simd.lanes import LANES, floats, ints, load, store, where


@pytest.fixture(autouse=True, params=[True, False], ids=["as with AVX-512", "as without"])
def either_processor(request, monkeypatch):
    """LLVM can build both on any processor."""
    monkeypatch.setattr(gather_scatter, "_HAS_FAST_INSTRUCTIONS", request.param)


def arithmetic(values, out):
    a, b = load(values, 0), load(values, 7)
    result = (a + 2) * b - 3.0 / lanes.sqrt(lanes.absolute(a))
    result += lanes.floor(b) + lanes.power_of_two_below(a * a) + lanes.least_of(b)
    store(out, 0, lanes.minimum(lanes.maximum(result, -4.0), 9.0))


def choices(values, out):
    a, b = load(values, 0), load(values, 3)
    mask = ((a < b) & ~(a >= 0.5)) | (b > 2) | (lanes.lane_numbers() == 4)
    found = lanes.first_of(lanes.lane_numbers(), mask) + 20 * lanes.any_of(a > 99.0)
    store(out, 0, where(mask, a, found + 40 * lanes.any_of(a <= b)))


def indexing(values, out):
    indices = (ints(load(values, 1) * 9.0) * 3 - 1 >> 1) & 31
    store(out, 0, lanes.gather(values, indices) + floats(indices + 1))
    store(out, 0, load(out, 0) * lanes.gather(values, (indices & 15) - 3, 5))


def neighbours(values, out):
    left, right = lanes.gather_pairs(values, ints(load(values, 1) * 9.0) & 15, 15)
    store(out, 0, left - 3.0 * right)


def test_append_packs_the_chosen_lanes_in_order():
    def keep_positive(values, out):
        return lanes.append(out, 2, load(values, 0), load(values, 0) > 0)

    values, out = np.random.default_rng(0).integers(-9, 9, (2, 32), np.int32)
    expected = [*out[:2], *values[:LANES][values[:LANES] > 0]]
    assert out[: numba.njit(keep_positive)(values, out)].tolist() == expected


def test_decay_is_the_exponential():
    exponents = np.linspace(0.0, 100.0, 1001)
    assert lanes.decay.py_func(exponents) == pytest.approx(np.exp(-exponents), abs=1e-4)


@pytest.mark.parametrize("function", [arithmetic, choices, indexing, neighbours])
def test_compiled_lanes_do_what_numpy_does(function):
    compiled, rng = numba.njit(function), np.random.default_rng(0)
    for values in rng.normal(0.0, 2.0, (20, 32)).astype(np.float32):
        expected, got = np.empty((2, LANES), np.float32)
        function(values, expected)
        compiled(values, got)
        assert got == pytest.approx(expected, abs=1e-4)


def test_compiled_shorts_do_what_numpy_does():
    def differences(values, out):
        a, b = load(values, 0), load(values, 5)
        nearest = lanes.minimum(lanes.absolute(a - b), lanes.shorts(90)) * 3
        store(out, 0, where(a < b, nearest, b + lanes.least_of(a)))

    values = np.random.default_rng(0).integers(-200, 200, 32, np.int16)
    expected, got = np.empty((2, LANES), np.int16)
    differences(values, expected)
    numba.njit(differences)(values, got)
    assert got.tolist() == expected.tolist()

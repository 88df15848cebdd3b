"""Convolution against scipy.signal and dense matrices."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.signal
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from l1ops.operators.convolution import Convolution

METHODS = ["direct", "separable", "fft"]
quick = settings(derandomize=True, deadline=None, max_examples=120, database=None)


def noise(rng, shape, complex_valued=False):
    return rng.normal(size=shape) + (1j * rng.normal(size=shape) if complex_valued else 0)


def by_definition(shape, kernel, axes, offset, boundary):
    """The matrix of y[i] = Σ kernel[t]·x[i + offset − t], as a sum of Kronecker products of shifts."""
    matrix = 0
    for tap in np.ndindex(kernel.shape):
        shifts = [np.eye(n) for n in shape]
        for axis, lag in zip(axes, np.subtract(tap, offset), strict=True):
            n = shape[axis]
            shifts[axis] = np.roll(np.eye(n), lag, 0) if boundary == "periodic" else np.eye(n, k=-lag)
        term = kernel[tap]
        for shift in shifts:
            term = np.kron(term, shift)
        matrix = matrix + term
    return matrix


@st.composite
def convolutions(draw):
    shape = tuple(draw(st.lists(st.integers(1, 5), min_size=1, max_size=3)))
    axes = draw(st.permutations(range(len(shape))))[: draw(st.integers(1, len(shape)))]
    lengths = [draw(st.integers(1, 12 // len(axes))) for _ in axes]
    offset = [draw(st.integers(0, length - 1)) for length in lengths]
    boundary, method = draw(st.sampled_from(["zero", "periodic"])), draw(st.sampled_from(METHODS))
    rng, complex_valued = np.random.default_rng(draw(st.integers(0, 99))), draw(st.booleans())
    kernel = noise(rng, lengths, complex_valued) * (rng.random(lengths) < 0.8)
    if method == "separable":
        kernel = np.ones(())
        for length in lengths:
            kernel = np.multiply.outer(kernel, noise(rng, length, complex_valued))
    C = Convolution(shape, kernel, axes=axes, offset=offset, boundary=boundary, method=method)
    return C, by_definition(shape, kernel, axes, offset, boundary)


@quick
@given(convolutions(), st.booleans())
def test_products_columns_and_norms_match_the_matrix(case, complex_input):
    C, matrix = case
    x = noise(np.random.default_rng(0), len(matrix), complex_input)
    for operator, expected in [(C, matrix), (C.H, matrix.conj().T)]:
        assert_allclose(operator.matvec(x), expected @ x, atol=1e-12)
        assert_allclose(operator.rmatvec(x), expected.conj().T @ x, atol=1e-12)
        indices = [*range(len(matrix)), 0, -1]
        assert_allclose(operator.columns(indices), expected[:, indices], atol=1e-12)
        assert_allclose(operator.column_norms(), np.linalg.norm(expected, axis=0), atol=1e-12)
        assert operator.norm_estimate() >= np.linalg.norm(expected, 2) * (1 - 1e-13)


@pytest.mark.parametrize("method", ["auto", "direct", "fft"])
@pytest.mark.parametrize(
    ("shape", "lengths"),
    [((2500,), (21,)), ((40,), (6,)), ((7,), (30,)), ((33, 50), (9, 4)), ((6, 7, 8), (3, 2, 3))],
)
def test_is_centred_as_scipy_does_it(shape, lengths, method):
    rng = np.random.default_rng(1)
    x, kernel = noise(rng, shape), noise(rng, lengths)
    found = Convolution(shape, kernel.tolist(), method=method) @ x
    assert_allclose(found, scipy.signal.convolve(x, kernel, "same"), atol=1e-12)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.complex64, np.complex128])
@pytest.mark.parametrize("scale", [1.0, 1j])
def test_keeps_precision_and_leaves_input_alone(method, dtype, scale):
    C = Convolution((6, 7), scale * np.outer([1, 2, 1], [1, -1]), method=method)
    x = np.arange(84).astype(dtype)[::2]
    x.flags.writeable = False
    first, second = C.matvec(x), C.rmatvec(x)
    assert first.dtype == second.dtype == np.result_type(dtype, scale)
    assert not np.shares_memory(first, second)
    assert_allclose(first, C.columns(range(42)) @ x, atol=1e-3)


@pytest.mark.parametrize("boundary", ["zero", "periodic"])
def test_sparse_columns_and_a_tight_norm(boundary):
    C = Convolution((20, 24), noise(np.random.default_rng(2), (3, 4)), boundary=boundary)
    matrix, indices = C.todense(), [0, 479, 100, 100]
    assert C.has_cheap_columns
    assert_allclose(C.sparse_columns(indices).toarray(), matrix[:, indices], atol=1e-14)
    assert C.sparse_columns([]).shape == C.columns([]).shape == (480, 0)
    assert 1 <= C.norm_estimate() / np.linalg.norm(matrix, 2) < 1.05


def test_columns_of_a_kernel_as_large_as_the_image_are_not_cheap():
    C = Convolution((200, 200), np.ones((199, 199)))
    assert not C.has_cheap_columns
    assert C.sparse_columns([0]) is None


@quick
@given(st.integers(1, 14), st.integers(1, 12), st.data())
def test_blocks_hold_the_gram_matrix(n, length, data):
    kernel, offset = noise(np.random.default_rng(n), length), data.draw(st.integers(0, length - 1))
    blocks = Convolution(n, kernel, offset=offset).independent_blocks()
    matrix, band = by_definition((n,), kernel, [0], [offset], "zero"), blocks.gram_rows.shape[1] // 2
    gram = np.pad(matrix.T @ matrix, [(0, 0), (band, band)])
    rebuilt = np.zeros_like(gram)
    for i in range(n):
        rebuilt[i, i : i + 2 * band + 1] = blocks.gram_rows[blocks.row_of[i]]
    assert_allclose(rebuilt, gram, atol=1e-12)


def test_only_real_filters_along_one_axis_with_zero_boundary_have_blocks():
    blocks = Convolution((50, 4), np.float32([1, 2, 1]), axes=0).independent_blocks()
    assert (blocks.shape, blocks.axis, blocks.gram_rows.shape) == ((50, 4), 0, (5, 5))
    assert (blocks.gram_rows.dtype, blocks.row_of.dtype) == (np.float64, np.intp)
    assert Convolution(9, [1, 2j]).independent_blocks() is None
    assert Convolution(9, [1, 2], boundary="periodic").independent_blocks() is None
    assert Convolution((9, 9), np.eye(2)).independent_blocks() is None


def test_chooses_the_method_by_cost():
    rng, bell = np.random.default_rng(3), np.exp(-(np.arange(-7, 8) ** 2) / 8)
    assert Convolution((512, 512), noise(rng, (5, 5))).method == "direct"
    assert Convolution((512, 512), np.outer(bell, bell)).method == "separable"
    assert Convolution((512, 512), noise(rng, (61, 61))).method == "fft"


@pytest.mark.parametrize("scale", [0, 1e-170, 1e170])
def test_scales_with_the_kernel(scale):
    unit, scaled = Convolution(9, [1, -2, 3]), Convolution(9, scale * np.array([1, -2, 3]))
    assert_allclose(scaled @ np.arange(9), scale * (unit @ np.arange(9)))
    assert_allclose(scaled.column_norms(), scale * unit.column_norms())
    assert_allclose(scaled.norm_estimate(), scale * unit.norm_estimate())


def test_pickles_and_runs_in_threads():
    rng = np.random.default_rng(4)
    C, images = Convolution((150, 150), noise(rng, (5, 5))), noise(rng, (16, 150 * 150))
    expected = [C.matvec(image) for image in images]
    with ThreadPoolExecutor(4) as pool:
        assert_array_equal(list(pool.map(pickle.loads(pickle.dumps(C)).matvec, images)), expected)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *[("shape", bad) for bad in [(0, 3), 2.5, (), "ab"]],
        *[("kernel", bad) for bad in [[], 1.0, [1, np.nan], np.ones((2, 2, 2)), [[1], [1, 2]]]],
        *[("axes", bad) for bad in [(0, 2), (1, -1), 0]],
        *[("offset", bad) for bad in [1, (0, 2), (-1, 0), (0.5, 0)]],
        ("boundary", "reflect"),
        *[("method", bad) for bad in ["fast", "separable"]],
        *[("dtype", bad) for bad in [float, "text"]],
    ],
)
def test_bad_input_is_named(name, value):
    with pytest.raises(ValueError, match=f"^{name}"):
        Convolution(**{"shape": (4, 4), "kernel": [[1, 0], [0, 1j]], name: value})

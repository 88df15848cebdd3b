"""PyLops expressions on the built-in operators, against PyLops itself."""

import pickle

import numpy as np
import pylops
import pytest
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pylops import MatrixMult
from pylops.signalprocessing import DWT, DWT2D, DWTND, FFT, Convolve1D, Convolve2D, ConvolveND

from l1ops.operators.black_box import BlackBox
from l1ops.operators.convolution import Convolution
from l1ops.operators.from_pylops import adapt
from l1ops.operators.wavelet import Wavelet

pytestmark = pytest.mark.filterwarnings("ignore:Level value")
quick = settings(derandomize=True, deadline=None, max_examples=60, database=None)

rng = np.random.default_rng(0)
TAPS, PSF, MATRIX = rng.normal(size=4), rng.normal(size=(3, 4)), rng.normal(size=(5, 12))
COMPLEX = MatrixMult(MATRIX + 1j * MATRIX[::-1], dtype=complex)
LINE, BASIS = Convolve1D(12, TAPS, offset=1), DWT(12, wavelet="db2", level=2)
BLUR = Convolve2D((7, 10), PSF, offset=(1, 3))

KNOWN = {
    "dense": MatrixMult(MATRIX),
    "integers": MatrixMult(np.arange(6).reshape(2, 3)),
    "sparse": MatrixMult(scipy.sparse.csr_matrix(MATRIX * (MATRIX > 0))).H,
    "otherdims": MatrixMult(MATRIX, otherdims=(2, 3)),
    "otherdims-adjoint": MatrixMult(COMPLEX.A, otherdims=2, dtype=complex).H,
    "complex-adjoint": COMPLEX.H,
    "complex-kernel": Convolve1D((3, 9), TAPS * (1 + 2j), offset=3, dtype=complex),
    "volume": ConvolveND((4, 5, 6), rng.normal(size=(2, 3, 2)), offset=(1, 0, 1), axes=(0, 1, 2)),
    "colour": Convolve2D((6, 5, 3), PSF, offset=(2, 0), axes=(0, 1)),
    "large-kernel": Convolve2D((2, 3), PSF, offset=(1, 1)),
    "wavelet-volume": DWTND((5, 6, 7), wavelet="db2", level=1),
    "deblurring": BLUR @ DWT2D((7, 10), wavelet="db2", level=1).H,
    "nested": (2.5 * (MatrixMult(MATRIX) @ LINE) @ BASIS.H).H,
    "scaled": -LINE / 3,
    "complex-scale": 2j * BASIS.H,
    "tiny": 1e-100 * LINE,
    "zero": 0 * LINE,
    "transposed": BASIS.T,
    "ours": Convolution(12, TAPS) @ Wavelet(12, "bior2.2", 2).H,
}
PARTLY_KNOWN = {
    "restricted": pylops.Restriction(12, np.array([1, 5, 6])) @ BASIS.H,
    "aliasing": np.float64(3) * (pylops.Transpose((12,), (0,)) @ LINE),
    "real-fft": FFT(12, real=True) @ BASIS.H,
    "complex-transposed": COMPLEX.T,
    "sum": LINE + pylops.Identity(12),
    "hstack": pylops.HStack([BASIS.H, pylops.Identity(12)]),
    "vstack": pylops.VStack([LINE, MatrixMult(MATRIX)]),
    "block-diagonal": pylops.BlockDiag([LINE, BASIS]),
}


def assert_same_products(original):
    ours, generator = adapt(original), np.random.default_rng(5)
    assert (ours.dims, ours.dimsd) == (tuple(original.dims), tuple(original.dimsd))
    x, y = generator.normal(size=original.shape[1]), generator.normal(size=original.shape[0])
    if np.iscomplexobj(original.matvec(x)):
        y = y + 1j * y[::-1]
    for found, expected in [(ours.matvec(x), original.matvec(x)), (ours.rmatvec(y), original.rmatvec(y))]:
        assert_allclose(found, expected, atol=1e-12 * np.abs(expected).max())
    return ours


@pytest.mark.parametrize("name", KNOWN)
def test_known_expressions_are_trusted_and_offer_true_columns(name):
    ours = pickle.loads(pickle.dumps(assert_same_products(KNOWN[name])))
    matrix = np.column_stack([KNOWN[name].matvec(unit) for unit in np.eye(ours.shape[1])])
    scale = np.linalg.norm(matrix, 2)
    assert ours._trusted
    assert ours.thread_safe
    assert (ours.dtype.kind == "c") == np.iscomplexobj(matrix)
    assert_allclose(ours.columns(range(ours.shape[1])), matrix, atol=1e-12 * scale)
    assert_allclose(ours.H.todense(), matrix.conj().T, atol=1e-12 * scale)
    assert_allclose(ours.column_norms(), np.linalg.norm(matrix, axis=0), atol=1e-12 * scale)
    assert 0.99 * scale <= ours.norm_estimate() <= 2 * scale


@pytest.mark.parametrize("name", PARTLY_KNOWN)
def test_unknown_parts_stay_and_are_not_trusted(name):
    ours = assert_same_products(PARTLY_KNOWN[name])
    assert not ours._trusted
    assert not ours.thread_safe
    assert not ours.has_cheap_columns


@quick
@given(st.integers(1, 9), st.integers(1, 9), st.sampled_from([0, 1, -1]), st.data())
def test_line_convolutions_keep_their_offset(length, spare, axis, data):
    offset = data.draw(st.integers(0, length - 1))
    original = Convolve1D((length + spare - 1,) * 2, np.arange(1.0, length + 1), offset=offset, axis=axis)
    assert isinstance(assert_same_products(original), Convolution)


@quick
@given(
    st.tuples(st.integers(1, 18), st.integers(1, 18), st.integers(1, 3)),
    st.sampled_from([(0, 1), (1, 0), (-1, 0)]),
    st.sampled_from(["haar", "db4", "bior2.2", "rbio1.3"]),
    st.integers(0, 4),
)
def test_wavelets_keep_their_padding_and_layout(dims, axes, family, level):
    for original in DWT(dims, axes[0], family, level), DWT2D(dims, axes, family, level):
        assert isinstance(assert_same_products(original), Wavelet)


def test_only_the_unknown_factor_is_a_black_box():
    ours = adapt(PARTLY_KNOWN["restricted"])
    assert isinstance(ours.left, BlackBox)
    assert ours.right._trusted


def test_scaling_keeps_capabilities():
    plain, scaled = adapt(LINE), adapt(-2 * LINE)
    assert scaled.has_cheap_columns
    assert_allclose(scaled.sparse_columns([3]).toarray(), -2 * plain.columns([3]))
    assert_allclose(scaled.independent_blocks().gram_rows, 4 * plain.independent_blocks().gram_rows)
    assert adapt(2j * LINE).independent_blocks() is None
    assert adapt(2 * MatrixMult(MATRIX).H).stored_entries() == MATRIX.size


def test_single_precision_stays_single():
    blur = Convolve1D((3, 12), TAPS.astype(np.float32), dtype=np.float32)
    ours = adapt(np.float64(2) * blur @ DWT((3, 12), dtype=np.float32).H)
    assert ours.dtype == ours.rmatvec(np.ones(36, np.float32)).dtype == np.float32
    assert adapt(MatrixMult(MATRIX.astype(np.float32))).dtype == np.float32


def test_doubt_gives_none():
    class Doubled(MatrixMult):
        def _matvec(self, x):
            return 2 * super()._matvec(x)

    patched = MatrixMult(MATRIX)
    patched._rmatvec = lambda y: (1 + 1e-7) * MATRIX.T @ y
    doubtful = [
        Doubled(MATRIX),
        patched,
        MatrixMult(np.full((2, 2), np.nan)),
        Convolve1D(3, TAPS),
        Convolve1D((5, 12), MATRIX[:, :3]),
        2 * pylops.Flip(3),
        "text",
    ]
    assert [adapt(candidate) for candidate in doubtful] == [None] * len(doubtful)


def test_leaves_global_random_state_and_the_original_alone():
    W, state = Wavelet((4, 4)), pickle.dumps(np.random.get_state())  # noqa: NPY002
    flattened = pylops.LinearOperator._adjoint(W.H)
    flattened.dims = (16,)
    assert adapt(flattened).dims == (16,)
    assert W.dims == (4, 4)
    assert pickle.dumps(np.random.get_state()) == state  # noqa: NPY002


@pytest.mark.parametrize("kind", ["forward", "backward", "centered"])
@pytest.mark.parametrize("dims", [(3, 6), (5, 4, 3)])
def test_differences_know_the_norms_of_their_columns(dims, kind):
    gradient = pylops.Gradient(dims, sampling=(0.5, 2.0, 1.0)[: len(dims)], kind=kind)
    assert_allclose(adapt(gradient).column_norms(), np.linalg.norm(gradient.todense(), axis=0))

import time
from types import SimpleNamespace

import numpy as np
import pylops
import pytest
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st
from pylops import signalprocessing

import l1ops
from l1ops.operators import Blocks
from l1ops.testing import check_operator

RNG = np.random.default_rng(0)
REAL = RNG.standard_normal((12, 20))
COMPLEX = REAL + 1j * RNG.standard_normal(REAL.shape)


def operator(matrix=REAL, dtype=None, **overrides):
    """A correct operator for `matrix`, but for the `overrides`."""
    methods = {"_matvec": lambda _, x: matrix @ x, "_rmatvec": lambda _, y: matrix.conj().T @ y}
    return type("Trial", (l1ops.Operator,), methods | overrides)(
        dtype=dtype or matrix.dtype, shape=matrix.shape
    )


def faults(op, **options):
    with pytest.raises(AssertionError) as caught:
        check_operator(op, **options)
    return dict(line[2:].split(": ", 1) for line in str(caught.value).splitlines()[1:])


SOUND = {
    "dense": lambda: REAL,
    "complex": lambda: COMPLEX,
    "single": lambda: COMPLEX.astype(np.complex64),
    "integers": lambda: [[1, 2], [3, 4]],
    "zero": lambda: np.zeros((3, 4)),
    "no columns": lambda: np.zeros((3, 0)),
    "sparse": lambda: scipy.sparse.random_array((30, 50), density=0.05, random_state=0),
    "duck": lambda: SimpleNamespace(shape=REAL.shape, matvec=REAL.__matmul__, rmatvec=REAL.T.__matmul__),
    "a view of its input": lambda: pylops.Identity(7),
    "real fft": lambda: signalprocessing.FFT(16, real=True),
    "conjugation": lambda: pylops.Conj(9),
    "real part": lambda: pylops.Real(9),
    "imaginary part": lambda: pylops.Imag(9),
    "real-linear, declared complex-linear": lambda: pylops.MatrixMult(COMPLEX, dtype=complex).toreal(),
    "restricted fft": lambda: pylops.Restriction(16, [1, 5, 6], dtype=complex) @ signalprocessing.FFT(16),
    "derivative": lambda: 2.0 * pylops.FirstDerivative((6, 7), dtype="float32"),
    "convolution": lambda: l1ops.Convolution((9, 30), [1.0, -2.0, 0.5, 3.0]),
    "convolution down columns": lambda: l1ops.Convolution((9, 30), [1.0, -2.0, 0.5], axes=0),
    "synthesis with zero columns": lambda: l1ops.Wavelet(17, "haar", level=3).H,
    "expression": lambda: 3 * signalprocessing.Convolve1D(40, np.arange(5.0), offset=1),
}


@pytest.mark.parametrize("name", SOUND)
def test_sound_operators_pass(name):
    assert check_operator(SOUND[name]()) is None


def doubling_in_place(_, x):
    x *= 2
    return REAL @ x / 2


def double_only(_, x):
    if x.dtype != float:
        raise TypeError("no matching definition")
    return REAL @ x


BUFFER = np.empty(12)
FAULTY = [
    ({"_matvec": lambda _, x: x}, "products", "must turn 20 values of float64 into 12"),
    ({"_rmatvec": lambda _, y: np.full(20, np.nan)}, "products", "rmatvec returns NaN"),
    ({"matrix": COMPLEX, "dtype": float}, "dtypes", "declare a complex dtype"),
    ({"_matvec": lambda _, x: (REAL @ x).astype("f")}, "dtypes", "keep the precision"),
    ({"_matvec": double_only}, "dtypes", "float32 into 12 values, but it raised TypeError"),
    ({"_matvec": doubling_in_place}, "inputs", "matvec changes its input"),
    ({"_matvec": lambda _, x: np.matmul(REAL, x, out=BUFFER)}, "repeatability", "return a new array"),
    ({"_rmatvec": lambda _, y: REAL.T @ y / 20}, "adjoint", "times 0.05"),
    ({"_rmatvec": lambda _, y: -REAL.T @ y}, "adjoint", "times -1"),
    ({"matrix": COMPLEX, "_rmatvec": lambda _, y: COMPLEX.T @ y}, "adjoint", "conjugate the coefficients"),
    ({"_rmatvec": lambda _, y: np.linalg.pinv(REAL) @ y}, "adjoint", "not its inverse"),
    ({"columns": lambda _, at: REAL[:, at].T}, "columns", "return (12, 22)"),
    ({"columns": lambda _, at: REAL[:, np.sort(at)]}, "columns", "in the order asked"),
    ({"columns": lambda _, at: np.stack([REAL[:, j] for j in at], 1)}, "columns", "raised ValueError"),
    ({"sparse_columns": lambda _, at: scipy.sparse.csc_array(-REAL[:, at])}, "sparse_columns", "disagrees"),
    ({"column_norms": lambda _: (REAL**2).sum(0)}, "column_norms", "unsquared"),
    ({"column_norms": lambda _: np.linalg.norm(REAL, axis=1)}, "column_norms", "return (20,)"),
    ({"norm_estimate": lambda _: np.linalg.norm(REAL, 2) / 2}, "norm_estimate", "upper bound"),
    ({"norm_estimate": lambda _: 1e6}, "norm_estimate", "tighter"),
    (
        {
            "matrix": np.eye(4),
            "independent_blocks": lambda _: Blocks((4,), 0, np.ones((1, 3)), np.zeros(4, int)),
        },
        "independent_blocks",
        "Gram",
    ),
]


@pytest.mark.parametrize(("overrides", "check", "advice"), FAULTY)
def test_a_fault_fails_its_own_check_and_no_other(overrides, check, advice):
    found = faults(operator(**overrides))
    assert list(found) == [check]
    assert advice in found[check]


@pytest.mark.parametrize(
    ("matvec", "check", "advice"),
    [
        (lambda _, x: REAL @ x + 1, "linearity", "offset"),
        (lambda _, x: REAL @ np.maximum(x, 0), "linearity", "clipping"),
        (lambda _, x: REAL @ RNG.permutation(x), "repeatability", "randomness"),
        (lambda _, x: (REAL @ x).astype(int), "dtypes", "floating-point"),
    ],
)
def test_what_is_no_linear_map_is_named(matvec, check, advice):
    assert advice in faults(operator(_matvec=matvec))[check]


def test_every_fault_is_listed():
    op = operator(_matvec=doubling_in_place, column_norms=lambda _: np.ones(20))
    assert list(faults(op)) == ["inputs", "column_norms"]


def test_a_shared_work_array_is_not_thread_safe():
    def matvec(self, x):
        self.work = x
        time.sleep(0.02)  # lets another thread in, even on a busy machine
        return REAL @ self.work

    assert list(faults(operator(_matvec=matvec, thread_safe=True))) == ["thread_safe"]


def test_tol_admits_an_approximate_adjoint():
    op = operator(_rmatvec=lambda _, y: (REAL + 1e-6).T @ y)
    assert list(faults(op)) == ["adjoint"]
    check_operator(op, tol=1e-4)


class Difference(l1ops.Operator):
    last = 1.0

    def _matvec(self, x):
        return np.diff(x, prepend=0)

    def _rmatvec(self, y):
        return np.r_[-np.diff(y), self.last * y[-1]]

    def norm_estimate(self):
        return 2.0


def test_a_large_operator_takes_few_products_and_one_wrong_entry_is_found():
    op = Difference(shape=(100_000, 100_000))
    check_operator(op)
    check_operator(2 * op)
    assert op.matvec_count + op.rmatvec_count < 200
    op.last = 0.99
    assert list(faults(op)) == ["adjoint"]


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.integers(1, 9), st.integers(1, 9), st.integers(-12, 12), st.sampled_from("fdFD"))
def test_verdicts_hold_at_any_shape_scale_and_type(m, n, exponent, dtype):
    matrix = ((COMPLEX if dtype in "FD" else REAL)[:m, :n] * 10.0**exponent).astype(dtype)
    check_operator(operator(matrix, columns=lambda _, at: matrix[:, at]))
    wrong = matrix.copy()
    wrong[-1, -1] += 10.0**exponent
    assert "adjoint" in faults(operator(matrix, _rmatvec=lambda _, y: wrong.conj().T @ y))

"""What a solve does not take on trust: a user's loss, a dtype label, and a matrix that has changed."""

import numpy as np
import pylops
import pytest
import scipy.sparse
from oracles import audit, lasso_violation, sparse_problem
from scipy.sparse.linalg import LinearOperator

import l1ops

A, y = sparse_problem(np.random.default_rng(0), 210, 330, 8, 0.05)


def loss_from(value, gradient, **more):
    members = {"value": value, "gradient": gradient, **more}
    return type("Mine", (l1ops.Loss,), {"convex": True} | {k: staticmethod(f) for k, f in members.items()})()


def huber(r):
    return np.where(abs(r) < 0.01, r * r / 0.02, abs(r) - 0.005).sum()


FAULTS = {
    "halved": (loss_from(lambda r: r @ r, lambda r: r), "not the gradient"),
    "wrong sign": (loss_from(lambda r: r @ r / 2, lambda r: -r), "not the gradient"),
    "wrong near zero": (
        loss_from(huber, lambda r: np.where(abs(r) < 0.01, r, np.sign(r))),
        "not the gradient",
    ),
    "no sum": (loss_from(lambda r: r * r / 2, lambda r: r), "sum over the entries"),
    "summed gradient": (loss_from(lambda r: r @ r / 2, np.sum), "shape"),
    "not convex": (
        loss_from(lambda r: np.log1p(1e4 * r * r).sum(), lambda r: 2e4 * r / (1 + 1e4 * r * r)),
        "convex",
    ),
    "negative": (loss_from(lambda r: r @ r / 2 - 1, lambda r: r), "negative"),
    "conjugate": (loss_from(lambda r: r @ r / 2, lambda r: r, conjugate=lambda u: u @ u / 4), "conjugate"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_loss_that_contradicts_itself_is_refused(fault):
    loss, message = FAULTS[fault]
    for call in l1ops.solve, lambda *given, **options: l1ops.certify(*given, np.zeros(330), **options):
        with pytest.raises(ValueError, match=message):
            call(A, y, lam=0.1, loss=loss)


@pytest.mark.parametrize("scale", [1e-12, 1e-6, 1e-3, 1, 1e3, 1e12])
def test_a_sound_loss_passes_at_any_scale_despite_its_own_rounding(scale):
    spread = np.linspace(1, 2, y.size)
    for loss in (
        loss_from(lambda r: np.sum(np.logaddexp(r, -r) - np.log(2)), np.tanh),
        loss_from(lambda r: np.sum(np.sqrt(1 + r * r) - 1), lambda r: r / np.sqrt(1 + r * r)),
        loss_from(huber, lambda r: r / np.maximum(abs(r), 0.01)),
        loss_from(lambda r: spread @ np.maximum(r, 0) ** 2, lambda r: 2 * spread * np.maximum(r, 0)),
    ):
        assert l1ops.lam_max(A, scale * y, loss=loss) == pytest.approx(
            abs(A.T @ loss.gradient(scale * y)).max()
        )


def test_a_users_loss_is_proved_on_a_large_black_box_with_many_free_columns():
    loss = loss_from(lambda r: np.sum(np.sqrt(1 + r * r) - 1), lambda r: r / np.sqrt(1 + r * r))
    hidden, weights = LinearOperator(A.shape, A.dot, A.T.dot, dtype=float), 1.0 * (np.arange(330) >= 140)
    result = l1ops.solve(hidden, y, lam=0.05, loss=loss, weights=weights)
    u = result.dual
    assert result.converged and np.all(abs(A.T @ u) <= 0.05 * weights + 1e-10)
    assert (
        result.objective * (1 - 1e-4)
        <= u @ y - np.sum(1 - np.sqrt(1 - u * u))
        <= result.objective * (1 + 1e-12)
    )


@pytest.mark.parametrize("wrap", [np.asarray, np.asfortranarray, scipy.sparse.csc_array])
def test_a_matrix_that_is_changed_in_place_is_solved_as_it_is_now(wrap):
    single = wrap(A.astype("f"))
    operator = l1ops.as_operator(single)
    l1ops.solve(operator, y, lam=0.1)
    single *= 2
    x = l1ops.solve(operator, y, lam=0.1, tol=1e-10).x
    assert lasso_violation(2 * A.astype("f"), y, 0.1, x) < 1e-6


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize(("matrix", "vector"), ["fd", "fD", "Fd", "FD"])
@pytest.mark.parametrize("extra", [(), (3,)])
def test_a_single_precision_matrix_multiplies_in_double(matrix, vector, order, extra):
    single = np.array(sparse_problem(np.random.default_rng(0), 500, 300, 1, dtype=matrix)[0], order=order)
    x = np.random.default_rng(1).normal(size=(300, *extra)) * (1j if vector == "D" else 1)
    for each in x, (x.T * (np.arange(300) == 7)).T:
        np.testing.assert_allclose(
            l1ops.as_operator(single) @ each, single.astype(complex) @ each, atol=1e-13
        )


TAPS = np.exp(-(np.arange(-3, 4) ** 2) / 1.7)
LABELLED = {
    "pylops": lambda: pylops.signalprocessing.Convolve1D(64, TAPS, offset=3, dtype="float32"),
    "convolution": lambda: l1ops.Convolution(64, TAPS, dtype="float32"),
    "multiple": lambda: l1ops.as_operator(0.3 * l1ops.Convolution(64, TAPS, dtype="float32")),
    "multiple of a matrix": lambda: 0.3 * pylops.MatrixMult(A[:64, :64].astype("f")),
    "wavelet": lambda: l1ops.Wavelet(64, "db2", dtype="float32").H,
    "nearly separable": lambda: l1ops.Convolution((12, 12), np.outer(TAPS, TAPS)[2:5, 2:5].astype("f")),
}


@pytest.mark.parametrize("name", LABELLED)
def test_a_dtype_label_rounds_nothing(name):
    operator = LABELLED[name]()
    x = np.zeros(operator.shape[1])
    x[[12, 30, 44]] = 1, -0.7, 0.5
    result = l1ops.solve(operator, operator.matvec(x), sigma=1e-9)
    assert result.converged and np.linalg.norm(operator.matvec(result.x - x)) <= 1.001e-9


def test_a_kernel_that_is_separable_only_to_single_precision_is_exact_in_double():
    taps = np.exp(-(np.arange(-10, 11) ** 2) / 17)
    kernel, x = np.outer(taps, taps).astype("f"), np.random.default_rng(0).normal(size=(200, 200))
    operator = l1ops.Convolution(x.shape, kernel)
    assert operator.method == "separable"
    np.testing.assert_allclose(operator @ x, l1ops.Convolution(x.shape, kernel.astype(float)) @ x, atol=1e-12)


def only_single(v, matrix):
    if v.dtype != np.float32:
        raise TypeError("float32 only")
    return matrix @ v


@pytest.mark.parametrize(
    "product", [only_single, lambda v, B: B @ v.astype("f"), lambda v, B: (B @ v.astype("f")).astype(v.dtype)]
)
def test_an_operator_that_cannot_work_in_double_is_proved_in_single(product):
    single, weights = A.astype("f"), np.r_[0, 0, np.ones(328)]
    operator = LinearOperator(
        A.shape, lambda v: product(v, single), lambda v: product(v, single.T), dtype="f"
    )
    result = l1ops.solve(operator, y.astype("f"), lam=0.1, weights=weights)
    best = l1ops.solve(single, y.astype("f").astype(float), lam=0.1, weights=weights, tol=1e-10)
    optimum = audit(single, y.astype("f"), best, "lam", 0.1, weights=weights)[0]
    assert (
        result.converged
        and result.lower_bound <= optimum * (1 + 1e-6)
        and result.objective <= optimum * 1.001
    )

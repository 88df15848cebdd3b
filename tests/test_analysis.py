"""Penalties on Dx, against ADMM."""

import itertools

import numpy as np
import pylops
import pytest
from oracles import admm, loss_of, size_of, sparse_problem

import l1ops

SHAPE, N = (3, 4), 12
GRADIENT = pylops.Gradient(SHAPE, kind="forward")
FRAME = l1ops.Wavelet(N, "haar", 2, undecimated=True)
PENALTIES = {
    "anisotropic": (GRADIENT, {}),
    "isotropic": (GRADIENT, {"groups": np.tile(np.arange(N), 2)}),
    "positive": (GRADIENT, {"positive": True}),
    "frame": (FRAME, {"weights": 1.0 * (np.arange(FRAME.shape[0]) >= N)}),
}


@pytest.mark.parametrize(("penalty", "loss"), list(itertools.product(PENALTIES, ["l2", "l1"])))
@pytest.mark.parametrize("kind", ["identity", "mask", "tall"])
def test_every_form_is_proved_and_right(kind, penalty, loss):
    dtype = complex if penalty == "isotropic" else float
    A, y = sparse_problem(
        np.random.default_rng(1), {"identity": N, "mask": 9, "tall": 16}[kind], N, N, 0.1, dtype
    )
    A = A if kind == "tall" else np.eye(N)[: len(y)]
    (D, options), lam = PENALTIES[penalty], 0.05 if loss == "l2" else 0.45
    matrix = D.todense()

    def objectives(x):
        size, value = (
            size_of(matrix @ x, options.get("weights", 1), options.get("groups")),
            loss_of(y - A @ x, loss),
        )
        return {
            "lam": value + lam * size,
            "tau": (2 * value) ** 0.5 if loss == "l2" else value,
            "sigma": size,
        }

    best = objectives(admm(A, y, lam, loss, analysis=matrix, **options))
    forms = {"lam": lam} | ({"tau": best["sigma"], "sigma": best["tau"]} if best["tau"] > 1e-6 else {})
    for form, value in forms.items():
        result = l1ops.solve(A, y, loss=loss, analysis=D, **options, **{form: value})
        assert result.converged and result.gap <= 1e-4
        assert objectives(result.x)[form] * (1 - result.gap) <= best[form] * (1 + 1e-7)


def test_a_dual_point_that_cancels_to_rounding_proves_nothing():
    """With A of full row rank and p = 0, the only u with Aᴴu = Dᴴp is zero."""
    image, rng = np.zeros((16, 16)), np.random.default_rng(0)
    image[4:10, 5:12] = 1
    A = np.kron(*[np.fft.fft(np.eye(16)) / 4] * 2)[np.r_[0, 1 + rng.choice(255, 80, replace=False)]]
    D = pylops.Gradient((16, 16), kind="forward")
    result = l1ops.solve(A, A @ image.ravel(), lam=1e-3, analysis=D, tol=1e-2)
    assert result.converged and result.objective <= 1.011 * 1e-3 * np.abs(D @ image).sum()


@pytest.mark.parametrize("kind", ["forward", "backward", "centered"])
@pytest.mark.parametrize("shape", [(7,), (2, 5), (3, 1, 4)])
def test_compiled_differences_match_pylops(kind, shape):
    theirs = pylops.Gradient(shape, sampling=tuple(range(1, len(shape) + 1)), kind=kind)
    ours, matrix = l1ops.as_operator(theirs), theirs.todense()
    assert type(ours).__name__ == "Differences" and ours.dimsd == theirs.dimsd
    x, y = (np.exp(1j * np.arange(size)) for size in matrix.shape[::-1])
    np.testing.assert_allclose(
        np.r_[ours.matvec(x), ours.rmatvec(y)], np.r_[matrix @ x, matrix.T @ y], atol=1e-14
    )
    assert ours.norm_estimate() >= np.linalg.norm(matrix, 2)

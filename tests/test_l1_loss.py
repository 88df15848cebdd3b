"""The ℓ1-ℓ1 engine, against HiGHS and exact arithmetic."""

from fractions import Fraction

import numpy as np
import pylops
import pytest
from oracles import black_box, highs_l1, small_integers, sparse_problem

import l1ops


def random_problem(seed):
    rng = np.random.default_rng(seed)
    if seed % 2:
        return small_integers(rng, 10)
    m, n = rng.integers(2, 40, 2)
    weights = rng.uniform(0, 2, n) * (rng.random(n) > 0.1) if seed % 3 == 0 else np.ones(n)
    return *sparse_problem(rng, m, n, 4, 0.1), {"weights": weights, "positive": seed % 5 == 0}


def objectives(A, y, x, weights, lam=0.0):
    misfit, size = np.abs(y - A @ x).sum(), weights @ np.abs(x)
    return {"lam": misfit + lam * size, "tau": misfit, "sigma": size}


def check_against_highs(seed):
    A, y, options = random_problem(seed)
    rng, found = np.random.default_rng(seed), l1ops.path(A, y, loss="l1", **options)
    assert found.complete and np.all(np.diff(found.lams) < 0) and found.verify(), seed
    values = {
        "lam": rng.choice([0, rng.choice(found.lams), rng.uniform(0, 1.1) * found.lams[0]]),
        "tau": rng.uniform(0, 1.2) * found.l1_norms[-1],
        "sigma": found.misfits[-1] + rng.uniform(1e-6, 1.1) * (found.misfits[0] - found.misfits[-1] + 1e-3),
    }
    for form, value in values.items():
        best, stop = highs_l1(A, y, **options, **{form: value}), {form: value}
        result, stopped = (call(A, y, loss="l1", **options, **stop) for call in (l1ops.solve, l1ops.path))
        assert result.converged and stopped.verify(), (seed, form)
        for x in (result.x, found.at(**stop), stopped.x):
            reached = objectives(A, y, x, options["weights"], value)
            assert reached[form] == pytest.approx(best, rel=1e-8, abs=1e-9), (seed, form)
            assert form == "lam" or reached["sigma" if form == "tau" else "tau"] <= value + 1e-9


def test_objectives_match_highs():
    for seed in [*range(120), 1921, 4069]:  # in the last two, the search for the stop lands on a jump
        check_against_highs(seed)


def test_fractions_give_the_same_nodes():
    for seed in range(80):
        A, y, options = small_integers(np.random.default_rng(seed))
        exact, rounded = (l1ops.path(A, y, loss="l1", exact=flag, **options) for flag in (True, False))
        assert exact.verify() and exact.unique == rounded.unique
        assert all(type(entry) is Fraction for entry in [*exact.lams, *exact.x])
        np.testing.assert_allclose(rounded.lams, exact.lams.astype(float), rtol=1e-10)
        assert l1ops.verify_path(A, y, exact.lams, exact.xs, loss="l1", **options)


def test_x_is_constant_on_each_interval_and_has_its_dual():
    A, y = sparse_problem(np.random.default_rng(0), 12, 20, 4, 0.1)
    found = l1ops.path(A, y, loss="l1")
    for k, piece in enumerate(found.segments(), 1):
        lam = 0.9 * piece.high + 0.1 * piece.low
        x, u = found.at(lam), found.dual(lam)
        assert np.array_equal(x, found.xs[k]) and not piece.slope.any()
        assert np.abs(u).max() <= 1 + 1e-12 and np.abs(A.T @ u).max() <= lam * (1 + 1e-10)
        assert y @ u == pytest.approx(np.abs(y - A @ x).sum() + lam * np.abs(x).sum())
    gapped = l1ops.verify_path(A, y, np.delete(found.lams, 3), np.delete(found.xs, 3, axis=0), loss="l1")
    assert gapped.node == 3


def test_a_stop_within_a_jump_leaves_the_interval_above_it_alone():
    found = l1ops.path([[1]], [4], loss="l1", tau=1, exact=True)
    assert (found.x[0], found.lams[-1], found.at(Fraction(3, 2))[0]) == (1, 1, 0)


def test_duplicate_columns_are_not_unique():
    assert not l1ops.path([[1, 1], [2, 2]], [1, 3], loss="l1").unique
    assert l1ops.path([[1], [2]], [1, 3], loss="l1").unique


@pytest.mark.parametrize("seed", range(4))
def test_vanishing_tails_never_become_pivots(seed):
    rng = np.random.default_rng(seed)
    A = l1ops.Convolution(150, pylops.utils.wavelets.ricker(np.arange(31) * 0.004, 25)[0])
    y = A @ (rng.normal(size=150) * (rng.random(150) < 0.04)) + (rng.random(150) < 0.05) * (seed % 2)
    best = highs_l1(A.todense(), y, lam=1.2)
    assert l1ops.solve(A, y, lam=1.2, loss="l1", method="homotopy").objective == pytest.approx(best, rel=1e-7)
    assert l1ops.path(A, y, lam=1.2, loss="l1").verify(1e-6)


def test_auto_hands_over_when_the_support_grows():
    A = l1ops.Convolution(3000, [0.2, 1, 0.3])
    y = np.random.default_rng(0).normal(size=3000)
    for data in (y, y * (abs(y) > 3)):  # with zeros in y, the active set grows while x stands still
        result = l1ops.solve(A, data, lam=0.4, loss="l1")
        assert result.converged and result.method == "interior-point"
    A, y = sparse_problem(np.random.default_rng(0), 900, 900, 5)
    assert l1ops.solve(A, y, lam=0.5 * l1ops.lam_max(A, y, loss="l1"), loss="l1").method == "homotopy"


def test_a_black_box_needs_only_the_active_columns():
    A, y = sparse_problem(np.random.default_rng(0), 210, 900, 5)
    lam = 0.5 * l1ops.lam_max(A, y, loss="l1")
    result = l1ops.solve(black_box(A), y, lam=lam, loss="l1", method="homotopy")
    assert result.products < 150 and result.objective == pytest.approx(highs_l1(A, y, lam=lam), rel=1e-9)


@pytest.mark.filterwarnings("ignore::l1ops.ConvergenceWarning")
@pytest.mark.parametrize("loss", ["l1", "l2"])
def test_each_step_of_matching_pursuit_is_the_steepest_and_exact(loss):
    rng = np.random.default_rng(3)
    A, y = rng.normal(size=(9, 14)) * 10 ** rng.uniform(-3, 3, 14), np.r_[rng.normal(size=7), 0, 0]
    norms, order, before = np.linalg.norm(A, axis=0), int(loss[1]), np.zeros(14)
    for steps in range(1, 4):
        result, r = l1ops.matching_pursuit(A, y, loss=loss, max_iter=steps), y - A @ before
        if result.status == "stalled":
            break
        r[np.abs(r) < 1e-13] = 0
        rates = np.abs(A.T @ np.sign(r)) - np.abs(A[r == 0]).sum(axis=0) if order == 1 else np.abs(A.T @ r)
        (j,) = np.flatnonzero(result.x != before)
        amounts = [*(r / A[:, j]), A[:, j] @ r / norms[j] ** 2]
        assert j == np.argmax(rates / norms)
        assert result.misfit == pytest.approx(min(np.linalg.norm(r - t * A[:, j], order) for t in amounts))
        before = result.x
    assert before.any()


def test_matching_pursuit_stalls_or_carries_on():
    A, y = [[1, 0], [1, 1], [0, 1], [1, 1], [2, 2]], [1, 0, -1, 0, 0]
    with pytest.warns(l1ops.ConvergenceWarning, match="fallback=True"):
        assert l1ops.matching_pursuit(A, y, loss="l1").status == "stalled"
    finished = l1ops.matching_pursuit(A, y, loss="l1", fallback=True)
    assert finished.converged and np.allclose(finished.x, [1, -1])

"""A `Result` as x0 brings its dual point."""

import numpy as np
import pylops
import pytest
from convex_model import Case
from numpy.testing import assert_array_equal

import l1ops

SHAPE = (24, 24)
IMAGE = np.kron(np.random.default_rng(0).random((3, 3)), np.ones((8, 8)))
BLUR = l1ops.Convolution(SHAPE, np.outer([1, 2, 1], [1, 2, 1]) / 16)
NOISE = 0.05 * np.random.default_rng(1).normal(size=SHAPE)
PROBLEMS = {
    "deblurring": (BLUR, {"lam": 0.02, "analysis": "tv", "method": "primal-dual"}),
    "sigma": (BLUR, {"sigma": 1.2, "analysis": "tv", "method": "primal-dual"}),
    "l1": (BLUR, {"lam": 0.3, "loss": "l1", "method": "primal-dual"}),
    "denoising": (pylops.Identity(SHAPE), {"lam": 0.1, "analysis": "tv", "method": "primal-dual"}),
    "two axes": (pylops.Identity(SHAPE), {"lam": 0.1, "analysis": pylops.Gradient(SHAPE, kind="forward")}),
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_its_own_answer_needs_no_iteration_and_a_near_one_fewer(name):
    A, options = PROBLEMS[name]
    y = A @ IMAGE + NOISE
    cold = l1ops.solve(A, y, **options)
    again = l1ops.solve(A, y, x0=cold, **options)
    assert again.converged and again.iterations == 0 and again.products <= 12
    assert_array_equal(again.x, cold.x)
    nudged = l1ops.solve(A, y + 0.002 * NOISE[::-1], x0=cold, **options)
    assert nudged.converged and nudged.iterations <= 0.6 * cold.iterations


@pytest.mark.parametrize("seed", range(2000, 2015))
def test_every_kind_of_problem_takes_its_own_result_back(seed):
    case = Case.drawn(seed)
    first = l1ops.solve(case.operator(), case.given_y, **case.keywords)
    assert l1ops.solve(case.operator(), case.given_y, x0=first, **case.keywords).iterations == 0


def test_a_dual_point_that_has_no_place_is_left_and_a_wrong_one_proves_nothing():
    y = BLUR @ IMAGE + NOISE
    plain, best = l1ops.solve(BLUR, y, lam=0.02, tol=1e-2), l1ops.solve(BLUR, y, lam=0.02, analysis="tv")
    for start in plain, l1ops.solve(BLUR, -y, lam=0.5, analysis="tv"):
        result = l1ops.solve(BLUR, y, lam=0.02, analysis="tv", x0=start)
        assert result.converged and result.objective == pytest.approx(best.objective, rel=2e-4)
    both = np.stack([y, 2 * y], axis=-1)
    assert l1ops.solve(BLUR, both, sigma=3, x0=l1ops.solve(BLUR, both, sigma=3)).iterations == 0
    with pytest.raises(ValueError, match="x0 has shape"):
        l1ops.solve(np.eye(3), np.ones(3), lam=1, x0=plain)

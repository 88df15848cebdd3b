"""Ignore the penalty and fit the data: a bracket for sigma, or the proof that it is out of reach."""

from collections.abc import Generator, Iterator
from itertools import islice

from l1ops.engines import Engine
from l1ops.engines.iterative.proximal_gradient import proximal_gradient
from l1ops.engines.iterative.steps import with_gradient
from l1ops.kernels.jit import Array
from l1ops.model.cgls import conjugate_gradients
from l1ops.model.iterate import Iterate
from l1ops.model.problem import Problem
from l1ops.proof.incumbent import Incumbent, Stagnation
from l1ops.proof.measures import measure

_FRAME_STEPS = 2000


def _accelerated(problem: Problem, x0: Array | None, tol: float) -> Iterator[Iterate]:
    return proximal_gradient(problem, x0, accelerated=True)


def closest_fit(
    problem: Problem,
    start: Iterate,
    sigma: float,
    tol: float,
    engine: Engine = _accelerated,
    aim: float = 1.0,
) -> Generator[Iterate, None, Iterate]:
    """Stops once the misfit is under sigma. If it never is, the iterate returned `is_closest_fit`.

    Least squares (the method of frames) comes first; `engine` goes on from there for other losses and a box.
    It goes on to the share `aim` of sigma while that comes cheaply.
    """
    A, found = problem.map, start

    def misfit(iterate: Iterate) -> float:
        return problem.loss.misfit(measure(problem, iterate).loss)

    if problem.box is None:
        fits = conjugate_gradients(A.forward, A.adjoint, start.residual, (A.x_space, A.y_space))
        for fit in islice(fits, None if problem.is_l2 else _FRAME_STEPS):
            found = Iterate(start.x + fit.x, fit.residual, remainder=fit.remainder)
            yield found
            if misfit(found) < (sigma if fit.cosine < 1e-3 else aim * sigma) or fit.cosine <= 8 * problem.eps:
                break
            if fit.residual_norm <= problem.eps * problem.data_norm:
                break
        found = _judged(problem, found.x)
    if misfit(found) > sigma and (problem.box or not problem.is_l2):
        unpenalised = problem.unpenalised()
        incumbent = Incumbent(unpenalised, tol)
        stagnation = Stagnation(incumbent, 300)
        for iterate in engine(unpenalised, found.x, tol):
            if iterate.duals:
                incumbent.observe(iterate)
            yield Iterate(iterate.x, iterate.residual, remainder=iterate.remainder)
            if problem.loss.misfit(incumbent.value) < sigma or incumbent.converged or stagnation.step():
                break
        assert incumbent.best is not None
        duals = incumbent.best.duals if "prox" in problem.loss._kinds and not problem.analysis else ()
        found = (
            Iterate(incumbent.best.x, incumbent.best.residual, *duals)
            if duals
            else _judged(problem, incumbent.best.x)
        )
    if misfit(found) > sigma:
        found = found.replace(lam=0.0, is_closest_fit=True)
    yield found
    return found


def _judged(problem: Problem, x: Array) -> Iterate:
    residual = problem.residual(x)
    return Iterate(x, residual) if problem.analysis else with_gradient(problem, x, residual)

"""Ignore the penalty and fit the data: a bracket for sigma, or the proof that it is out of reach."""

from collections.abc import Generator, Iterator
from itertools import islice

from l1ops.engines.iterative.proximal_gradient import proximal_gradient
from l1ops.engines.iterative.steps import with_gradient
from l1ops.engines.run import Engine, Stagnation
from l1ops.kernels.jit import Array
from l1ops.model.bounds import measure
from l1ops.model.certificate import Certificate
from l1ops.model.iterate import Iterate
from l1ops.model.least_squares import conjugate_gradients
from l1ops.model.problem import Problem

_FRAME_STEPS = 2000


def _accelerated(problem: Problem, x0: Array | None, tol: float) -> Iterator[Iterate]:
    return proximal_gradient(problem, x0, accelerated=True)


def closest_fit(
    problem: Problem, start: Iterate, sigma: float, tol: float, engine: Engine = _accelerated
) -> Generator[Iterate, None, Iterate]:
    """Stops once the misfit is under sigma. If it never is, the iterate returned has lam = 0.

    Least squares (the method of frames) comes first; `engine` goes on from there for other losses and x ≥ 0.
    """
    A, found = problem.map, start

    def misfit(iterate: Iterate) -> float:
        return problem.loss.misfit(measure(problem, iterate).loss)

    if not problem.positive:
        fits = conjugate_gradients(A.forward, A.adjoint, start.residual, (A.x_space, A.y_space))
        for fit in islice(fits, None if problem.is_l2 else _FRAME_STEPS):
            found = Iterate(start.x + fit.x, fit.residual, remainder=fit.remainder)
            yield found
            # Well under sigma if that comes cheaply, so that the first secant is of some use.
            if misfit(found) < (sigma if fit.cosine < 1e-3 else sigma / 2) or fit.cosine <= 8 * problem.eps:
                break
            if fit.residual_norm <= problem.eps * problem.data_norm:
                break
        found = _judged(problem, found.x)
    if misfit(found) > sigma and (problem.positive or not problem.is_l2):
        unpenalised = problem.unpenalised()
        certificate = Certificate(unpenalised, tol)
        stagnation = Stagnation(certificate, 300)
        for iterate in engine(unpenalised, found.x, tol):
            if iterate.duals:
                certificate.observe(iterate)
            yield Iterate(iterate.x, iterate.residual, remainder=iterate.remainder)
            if problem.loss.misfit(certificate.value) < sigma or certificate.converged or stagnation.step():
                break
        assert certificate.best is not None
        duals = certificate.best.duals if problem.is_l1 and not problem.analysis else ()
        found = (
            Iterate(certificate.best.x, certificate.best.residual, *duals)
            if duals
            else _judged(problem, certificate.best.x)
        )
    found.lam = 0.0 if misfit(found) > sigma else None
    yield found
    return found


def _judged(problem: Problem, x: Array) -> Iterate:
    residual = problem.residual(x)
    return Iterate(x, residual) if problem.analysis else with_gradient(problem, x, residual)

"""The interior-point engine, for each kind of problem."""

from collections.abc import Iterator
from functools import partial

from l1ops.engines import Steps
from l1ops.engines.interior.follow import follow
from l1ops.engines.interior.lines import by_lines, lines_of
from l1ops.engines.interior.reweighting import reweighted
from l1ops.engines.levelset.exact_solves import through_solves
from l1ops.kernels.jit import Array
from l1ops.model.iterate import Iterate
from l1ops.model.problem import Problem
from l1ops.proof.measures import measure, violation


def interior_point(problem: Problem, x0: Array | None, tol: float, room: float) -> Iterator[Iterate]:
    """Only Student's t starts from x0. `room` is the memory that it may take, in doubles."""
    yield (start := Iterate(*problem.start(x0)))
    if not problem.loss.convex:
        yield from reweighted(problem, x0, tol, partial(_solved, tol=tol / 10, room=room))
    elif problem.form == "sigma" and problem.parameter and not problem.loss.dual_shape():
        # The level sets of such a loss are no cones.
        yield from through_solves(problem, partial(follow, tol=tol / 4, room=room), _first_lam(problem))
    else:
        found = yield from _solved(problem, start.x, tol, room)
        yield found.replace(lam=0.0) if problem.form == "sigma" and not problem.parameter else found
        if problem.form == "sigma" and violation(problem, measure(problem, found), tol):
            yield _as_closest_fit(problem, (yield from follow(problem.unpenalised(), tol, room)), tol)


def _solved(problem: Problem, start: Array, tol: float, room: float) -> Steps:
    blocks = lines_of(problem)
    return by_lines(problem, blocks, start, tol, room) if blocks else follow(problem, tol, room)


def _first_lam(problem: Problem) -> float:
    """One that balances a unit gradient of the loss."""
    A, D, weights = problem.map, problem.analysis, problem.penalty.weights
    size = (float(weights.mean()) if weights.size else 1.0) * (float(D.column_scales().mean()) if D else 1.0)
    return float(A.column_scales().mean()) / (size or 1.0) or 1.0


def _as_closest_fit(problem: Problem, fit: Iterate, tol: float) -> Iterate:
    found = Iterate(fit.x, fit.residual, lam=0.0)
    if fit.candidate is None or not violation(problem, measure(problem, found), tol):
        return found
    point = fit.candidate.point._replace(multipliers=problem.zero_multipliers())
    return found.replace(is_closest_fit=True, candidate=fit.candidate._replace(point=point))

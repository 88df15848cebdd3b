"""What `auto` tries, in order. The thresholds come from benchmarks/auto_sweep.py."""

from typing import NamedTuple

from l1ops.engines.interior.lines import lines_of
from l1ops.frontend.maps import is_small
from l1ops.methods import (
    Admm,
    AsFista,
    DirectTv,
    Fista,
    Homotopy,
    LevelSet,
    Method,
    PrimalDual,
    WorkingSet,
)
from l1ops.methods.iterative import CappedAsFista, TentativeAdmm
from l1ops.model.problem import Problem


class Attempt(NamedTuple):
    """A method, and when the next is the better bet, as for `Stage`. One that cannot run is skipped."""

    method: Method
    budget: int | None = None
    most_effort: int | None = None


Plan = list[Attempt]

# The path has about as many nodes as x has nonzeros, and costs their cube.
_LONGEST_PATH = 3000


def plan_for(problem: Problem, warm: bool) -> Plan:
    A = problem.map
    if problem.analysis is not None or problem.loss._kinds[0] == "prox" or (problem.is_l1 and A.distributed):
        return [Attempt(DirectTv()), *_by_splitting(problem)]
    underdetermined = A.y_space.sum(A.shape[0]) < A.x_space.sum(A.shape[1])
    fista = Fista(continuation=underdetermined and problem.loss.convex and not warm)
    first_order: Plan = [Attempt(fista), Attempt(LevelSet())]
    if A.distributed:
        return [Attempt(WorkingSet(), 500), *first_order]
    # A ridge term lets every column be active at once.
    most_active = A.operator.shape[1] if problem.ridge else min(A.operator.shape)
    exact: Plan = [Attempt(Homotopy())] if most_active <= _LONGEST_PATH else []
    if problem.is_l1:
        return _for_l1(problem, exact)
    if problem.is_l2 and (problem.box is None or problem.positive):
        return _for_l2(problem, exact, first_order)
    entries = A.stored_entries() or 0
    return [Attempt(AsFista()), *first_order] if entries > 2**17 else first_order


def time_weight(attempt: Attempt, later: Plan, problem: Problem) -> float:
    """For `Stage`. Exact methods are waited for, and so is a real working set, which often ends at once."""
    method = attempt.method
    awaits = not problem.map.complex_x and any(isinstance(each.method, WorkingSet) for each in later)
    if isinstance(method, DirectTv) or awaits:
        return 0.0
    if isinstance(method, Homotopy):
        return 0.0 if problem.is_l2 else 0.03 if is_small(problem.map) else 0.3
    return 1.0


def least_iterations(method: Method, problem: Problem) -> int:
    """For `Stage`: first-order methods are slow on two kinks, and on an exact fit."""
    if isinstance(method, Homotopy | WorkingSet | DirectTv):
        return 0
    return (
        100
        if problem.form == "sigma" and not problem.parameter
        else 40 * isinstance(method, Admm | PrimalDual)
    )


def _by_splitting(problem: Problem) -> Plan:
    admm, last = TentativeAdmm(), Attempt(PrimalDual())
    if admm._obstacle(problem) or not problem.map.uniform_gain(problem.y.dtype):
        return [Attempt(admm, 10_000), last]
    # Denoising by the dual gradient takes cheap steps, and few of them unless lam is large.
    return [last] if problem.box else [Attempt(PrimalDual(), 40), Attempt(admm, 10_000), last]


def _for_l1(problem: Problem, exact: Plan) -> Plan:
    A = problem.map
    (m, n), product = A.operator.shape, (A.stored_entries() or 0) + 100 * sum(A.shape)
    if not is_small(A) and lines_of(problem):
        return [Attempt(PrimalDual())]  # which the interior-point method soon relieves
    if m * min(m, n) ** 2 <= 3e8:  # even a full active set is affordable
        return [Attempt(Homotopy()), Attempt(PrimalDual())]
    # About a quarter of what the primal-dual method takes. The ceiling bounds the stored columns too.
    effort = min(100 * product + 5 * 10**7, 10**9)
    return [Attempt(Homotopy(), 2000, effort), Attempt(PrimalDual(), 20_000), *exact]


def _for_l2(problem: Problem, exact: Plan, first_order: Plan) -> Plan:
    A = problem.map
    if is_small(A) and not (problem.ridge and A.shape[1] > 400):
        return [*exact, Attempt(WorkingSet()), *first_order]
    if A.stored_entries() is not None:
        quick: Plan = (
            [Attempt(CappedAsFista(), 50), Attempt(LevelSet(), 100)]
            if A.complex_x or problem.form == "tau"
            else []
        )
        return [*quick, Attempt(WorkingSet(), 500), *exact, *first_order]
    if A.blocks() is not None and problem.penalty.groups is None:
        return [Attempt(WorkingSet(), 500), *exact, *first_order]
    return [Attempt(method, 20 * min(A.operator.shape)) for method, *_ in first_order] + exact

"""What `auto` tries, in order. The thresholds come from benchmarks/auto_sweep.py."""

from l1ops.frontend.inputs import is_small
from l1ops.methods import AsFista, Fista, Homotopy, LevelSet, Method, PrimalDual, WorkingSet
from l1ops.methods.iterative import HastyAsFista
from l1ops.model.problem import Problem

#: Methods, each with the iterations after which the next is the better bet. Those that cannot run are skipped.
Plan = list[tuple[Method, int | None]]

# The path has about as many nodes as x has nonzeros, and costs their cube.
_LONGEST_PATH = 3000


def plan_for(problem: Problem, warm: bool) -> Plan:
    A = problem.map
    if problem.analysis is not None or (problem.is_l1 and A.distributed):
        return [(PrimalDual(), None)]
    underdetermined = A.y_space.sum(A.shape[0]) < A.x_space.sum(A.shape[1])
    fista = Fista(continuation=underdetermined and problem.loss.convex and not warm)
    first_order: Plan = [(fista, None), (LevelSet(), None)]
    if A.distributed:
        return [(WorkingSet(), 500), *first_order]
    exact: Plan = [(Homotopy(), None)] if min(A.operator.shape) <= _LONGEST_PATH else []
    if problem.is_l1:
        return _for_l1(problem, exact)
    if problem.is_l2:
        return _for_l2(problem, exact, first_order)
    (m, n), entries = A.operator.shape, A.stored_entries() or 0
    return [(AsFista(), None), *first_order] if entries > 2**17 and n > m / 4 else first_order


def _for_l1(problem: Problem, exact: Plan) -> Plan:
    A = problem.map
    if is_small(A) or (A.stored_entries() is not None and exact and problem.form == "lam"):
        return [(Homotopy(), None), (PrimalDual(), None)]
    return [(Homotopy(), 20 if problem.form == "lam" else 1000), (PrimalDual(), 20_000), *exact]


def _for_l2(problem: Problem, exact: Plan, first_order: Plan) -> Plan:
    A = problem.map
    if is_small(A):
        return [*exact, (WorkingSet(), None), *first_order]
    if A.stored_entries() is not None:
        quick: Plan = (
            [(HastyAsFista(), 50), (LevelSet(), 100)] if A.complex_x or problem.form == "tau" else []
        )
        return [*quick, (WorkingSet(), 500), *exact, *first_order]
    if A.blocks() is not None and problem.penalty.groups is None:
        return [(WorkingSet(), 500), *exact, *first_order]
    return [(method, 20 * min(A.operator.shape)) for method, _ in first_order] + exact

"""What the engine would take, in memory and in time, before it is run."""

import math
from collections.abc import Iterator

from l1ops.engines.interior.grams import BLOCKED
from l1ops.engines.interior.lines import lines_of
from l1ops.engines.interior.memory import NoRoom, entries_to_store, rows_of
from l1ops.engines.interior.program import Program
from l1ops.model.linear_map import LinearMap
from l1ops.model.problem import Problem
from l1ops.model.storing import DENSE_SHARE, MOST_PROBES, products_to_store, real_nonzeros, real_shape

# Measured: the steps of a usual run, and the nanoseconds of a step, of each of its rows, and of each nonzero.
_STEPS, _STEP, _ROW, _NONZERO = 15, 300_000, 150, 12
# And of storing and ordering one nonzero, and of the start and the polish of one line.
_STORING, _LINE = 40, 2e6
# Root finding and reweighting solve about this many problems.
_SOLVES = 7


def costs(problem: Problem, room: float) -> Iterator[float]:
    """Ever better lower bounds on the time, in the units of `Limits.spent`; infinite if there is no room.

    Working out each takes less time than the one before it says, so a run asks for the next only then.
    """
    maps, steps = [problem.map, *(term.map for term in problem.mapped_terms)], _STEPS
    if not problem.loss.dual_shape() and (problem.form == "sigma" or not problem.loss.convex):
        steps *= _SOLVES
    least = steps * (_STEP + _ROW * rows_of(problem))
    yield least / 4  # lines take their steps in compiled code, on several cores
    if blocks := lines_of(problem) or (not problem.loss.convex and problem.map.blocks()):
        length, width = blocks.shape[blocks.axis], blocks.gram_rows.shape[1] / 2
        yield (
            (_LINE + _STEPS * length * (_ROW + width * (_NONZERO + width / 2)) / 2) * problem.y.size / length
        )
        return
    yield least
    # `max_iter` bounds the products with A, and finding out how to store it takes some too.
    spare = math.inf if problem.map.has_cheap_columns else problem.map.limits.spare_products - MOST_PROBES
    if (
        entries_to_store(problem, counts_nonzeros=False) > room
        or spare < 0
        or products_to_store(problem.map) > spare
    ):
        yield math.inf
    storing = sum(products_to_store(K) * K.product_cost for K in maps)
    yield least + storing / _dearness(problem.map, math.prod(real_shape(problem.map)))
    if entries_to_store(problem) > room:
        yield math.inf
    nonzeros, (m, n) = sum(map(real_nonzeros, maps)), real_shape(problem.map)
    side = n if problem.analysis else min(m, n)
    is_dense = real_nonzeros(problem.map) > DENSE_SHARE * m * n
    guess = steps * BLOCKED * side * m * n / 2 if is_dense else (_STORING + steps * _NONZERO) * nonzeros
    dearness = _dearness(problem.map, nonzeros)
    yield storing + (least + guess) / dearness
    try:
        factor = Program(problem, room).side.gram.cost
    except NoRoom:
        factor = math.inf
    yield storing + (least + steps * (factor + _NONZERO * nonzeros * (not is_dense))) / dearness


def _dearness(A: LinearMap, nonzeros: float) -> float:
    """A black box is charged as a fast transform, but may hide a matrix. This errs by as much either way."""
    return 1.0 if A.stored_entries() is not None else max(math.sqrt(0.3 * nonzeros / A.product_cost), 1.0)

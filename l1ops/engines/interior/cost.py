"""What the engine would take, in memory and in time, before it is run."""

import math
from collections.abc import Iterator

from l1ops.engines.interior.grams import BLOCKED, LOOPED
from l1ops.engines.interior.lines import lines_of
from l1ops.engines.interior.memory import NoRoom, entries_of_line, entries_to_store, rows_of
from l1ops.engines.interior.program import Program
from l1ops.model.functions import Huber
from l1ops.model.linear_map import LinearMap
from l1ops.model.problem import Problem
from l1ops.model.storing import DENSE_SHARE, MOST_PROBES, products_to_store, real_nonzeros, real_shape

# Measured: the steps of a usual run, and the nanoseconds of a step, of each of its rows, and of each nonzero.
_STEPS, _STEP, _ROW, _NONZERO = 18, 300_000, 150, 12
# And of storing one nonzero, and of the start and the polish of one line.
_STORING, _LINE = 120, 2e6
# About how many problems root finding solves, and reweighting.
_ROOT_SOLVES, _REWEIGHTINGS = 7, 40
# A run that may yet finish by itself should not spend most of its time on storing and ordering.
_SEARCH_SHARES = 5


def costs(problem: Problem, room: float) -> Iterator[float]:
    """Ever better lower bounds on the time, in the units of `Limits.spent`; infinite if there is no room.

    Working out each takes less time than the one before it says, so a run asks for the next only then.
    """
    # Lines take their steps in compiled code, on several cores.
    yield _STEPS * (_STEP + _ROW * rows_of(problem)) / 4
    if blocks := lines_of(problem if problem.loss.convex else problem.replace(loss=Huber(1.0))):
        length, width = blocks.shape[blocks.axis], blocks.gram_rows.shape[1] / 2
        line = _LINE + _STEPS * length * (_ROW + width * (_NONZERO + width / 2)) / 2
        yield line * problem.y.size / length if entries_of_line(length, width) <= room else math.inf
    else:
        yield from _of_whole(problem, room)


def _of_whole(problem: Problem, room: float) -> Iterator[float]:
    A, maps, steps = problem.map, [problem.map, *(term.map for term in problem.mapped_terms)], _STEPS
    if not problem.loss.dual_shape():
        steps *= _REWEIGHTINGS if not problem.loss.convex else _ROOT_SOLVES if problem.form == "sigma" else 1
    yield (least := steps * (_STEP + _ROW * rows_of(problem)))
    # `max_iter` bounds the products with A, and finding out how to store it takes some too.
    spare = math.inf if A.has_cheap_columns else A.limits.spare_products - MOST_PROBES
    if entries_to_store(problem, counts_nonzeros=False) > room or spare < 0 or products_to_store(A) > spare:
        yield math.inf
    storing, (m, n) = sum(products_to_store(K) * K.product_cost for K in maps), real_shape(A)
    yield least + storing / _dearness(A, m * n)
    if entries_to_store(problem) > room:
        yield math.inf
    nonzeros, is_dense = sum(map(real_nonzeros, maps)), real_nonzeros(A) > DENSE_SHARE * m * n
    side, dearness = n if problem.analysis else min(m, n), _dearness(A, nonzeros)
    if is_dense:
        guess = steps * BLOCKED * side * m * n / 2
    else:
        guess = nonzeros * (_SEARCH_SHARES * _STORING + steps * LOOPED * real_nonzeros(A) / max(m, n))
    yield storing + (least + guess) / dearness
    program = Program(problem, room)
    yield _SEARCH_SHARES * program.side.choice.search_cost
    try:
        factor = program.require_gram().cost
    except NoRoom:
        factor = math.inf
    yield storing + (least + steps * (factor + _NONZERO * nonzeros * (not is_dense))) / dearness


def _dearness(A: LinearMap, nonzeros: float) -> float:
    """A black box is charged as a fast transform, but may hide a matrix. This errs by as much either way."""
    return 1.0 if not products_to_store(A) else max(math.sqrt(0.3 * nonzeros / A.product_cost), 1.0)

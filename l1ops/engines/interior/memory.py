"""The memory rule: the vectors, the stored rows and the factor must fit in the `room`, counted in doubles."""

import math

from l1ops.model.errors import UnsupportedProblemError
from l1ops.model.problem import Problem
from l1ops.model.storing import real_nonzeros, real_shape

# The doubles held for each row, each entry of a dense matrix, and each nonzero of a sparse one.
_PER_ROW, _PER_ENTRY, _PER_NONZERO = 42, 2, 8


class NoRoom(UnsupportedProblemError):
    """The problem is too large to be stored and factorised."""


def rows_of(problem: Problem) -> int:
    """About how many the program has."""
    (m, n), D = real_shape(problem.map), problem.analysis
    return m + (real_shape(D)[0] if D else n) + n * (problem.box is not None)


def entries_to_store(problem: Problem, counts_nonzeros: bool = True) -> float:
    """All but the factor. Counting the nonzeros may take a few products."""
    maps = [problem.map, *(term.map for term in problem.mapped_terms)] if counts_nonzeros else []
    return _PER_ROW * rows_of(problem) + sum(
        min(_PER_ENTRY * math.prod(real_shape(K)), _PER_NONZERO * real_nonzeros(K)) for K in maps
    )


def entries_of_line(length: int, width: float) -> float:
    """No less than one line takes, with its factor, if its columns have `width` entries."""
    return length * (3 * _PER_ROW + (_PER_NONZERO + 2) * (width + 1))


def require_room(problem: Problem, entries: float, room: float) -> None:
    if entries > room:
        m, n = problem.map.shape
        raise NoRoom(
            f"interior-point needs at least {_in_bytes(entries)} to store and factorise this {m} x {n} "
            f'problem, and may take {_in_bytes(room)}: use method="auto", or raise InteriorPoint(max_memory=)'
        )


def _in_bytes(entries: float) -> str:
    return f"{8 * entries / 2**30:.3g} GiB" if 8 * entries >= 2**30 else f"{8 * entries / 2**20:.3g} MiB"

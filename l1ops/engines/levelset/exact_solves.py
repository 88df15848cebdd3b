"""The tau and sigma forms by root finding on log lam, for engines that solve the lam form to the end."""

import math
from collections.abc import Callable, Generator, Iterator

from l1ops.engines import Steps
from l1ops.engines.levelset.regula_falsi import Bracket
from l1ops.engines.splitting.feasible import between
from l1ops.model.iterate import Iterate
from l1ops.model.problem import Problem
from l1ops.proof.measures import measure

#: Yields iterates on the way that have no duals, and returns the solution with its dual point.
Solver = Callable[[Problem], Steps]

_FIRST_STRIDE, _MOST_STRIDES, _MOST_SOLVES = math.log(3), 5, 60


def through_solves(problem: Problem, solver: Solver, guess: float) -> Iterator[Iterate]:
    """Once the root is bracketed, a mix of the two ends is feasible, even where the solution jumps."""
    limit = problem.parameter if problem.form == "tau" else problem.loss.level(problem.parameter)
    ends: dict[bool, tuple[Iterate, float]] = {}

    def excess_at(lam: float) -> Generator[Iterate, None, float]:
        found = yield from solver(problem.with_form("lam", lam))
        found = found.replace(lam=lam, opens_solve=True, final_dual=None)
        size, loss = measure(problem, found)[:2]
        excess = (size if problem.form == "tau" else loss) - limit
        ends[excess > 0] = found, excess
        yield (
            _mixed(problem, found, *ends[False], *ends[True])
            if len(ends) == 2
            else found.replace(is_closest_fit=not lam)
        )
        return excess / (abs(excess) + limit) if excess < math.inf else 1.0

    if not limit and problem.form == "sigma":
        yield from excess_at(1e-12 * guess)  # at zero itself, the dual point would be zero too
        yield from excess_at(0.0)
        return
    latest = math.log(guess), (yield from excess_at(guess))
    rises = (latest[1] > 0) == (problem.form == "tau")
    for count in range(_MOST_STRIDES + 2 * rises):
        other, place = latest, latest[0] + (1 if rises else -1) * _FIRST_STRIDE * 2**count
        latest = place, (yield from excess_at(math.exp(place)))
        if len(ends) == 2:
            break
    else:
        if not rises:
            yield from excess_at(0.0)
        return
    bracket = Bracket("illinois", other, latest)
    for _ in range(_MOST_SOLVES):
        place = bracket.secant_root()
        bracket.narrow(place, (yield from excess_at(math.exp(place))))
        if not bracket.latest[1] or bracket.ends[1] - bracket.ends[0] < 1e-14:
            return


def _mixed(
    problem: Problem, latest: Iterate, inside: Iterate, room: float, outside: Iterate, excess: float
) -> Iterate:
    share = room / (room - excess)
    x, residual = between(inside, outside, share)
    x = problem.box.prox(x) if problem.box else x
    lam = (1 - share) * (inside.lam or 0.0) + share * (outside.lam or 0.0)
    return latest.replace(lam=lam, x=x, residual=residual, images=(), remainder=None, measures=None)

"""The methods that factorise, or solve directly."""

from collections.abc import Iterator
from dataclasses import dataclass

from l1ops.engines.interior.follow import interior_point
from l1ops.kernels.jit import Array
from l1ops.methods.base import FORMS, Capabilities, Method
from l1ops.model.iterate import Iterate
from l1ops.model.problem import Problem


@dataclass(frozen=True)
class InteriorPoint(Method):
    name = "interior-point"
    support = Capabilities(FORMS, ("l2", "l1", "Huber", "convex", "prox"), analysis=True, distributed=False)
    _needs_columns = True

    def _iterates(self, problem: Problem, x0: Array | None, tol: float) -> Iterator[Iterate]:
        return interior_point(problem, x0, tol, 2**27)

"""Notice when x grows so large that the rounding of Ax, in the user's precision, swamps the fit."""

from l1ops.engines.nodes import Node
from l1ops.model.iterate import Iterate
from l1ops.model.problem import Problem

# As shares of ‖y‖: the rounding of Ax that does no harm, and that at which x is of no use.
_HARMLESS, _RUINOUS = 1e-4, 1e-2


class RoundingGuard:
    def __init__(self, problem: Problem) -> None:
        self._map, self._single = problem.map, problem.y.dtype.char in "fF"
        self._rounding = problem.eps / (problem.data_norm or 1.0)
        self._doubt = self._rounding * max(1.0, 1e-10 / problem.eps)  # a Gram matrix loses digits sooner
        #: The last node of a path whose rounding does no harm.
        self.sound: Iterate | None = None

    def note(self, node: Iterate) -> None:
        if self._doubt * _terms(node) <= _HARMLESS:
            self.sound = node

    def is_ruined(self, node: Iterate) -> bool:
        return self._rounding * _terms(node) > _RUINOUS

    def fits_rounding(self, iterate: Iterate) -> bool:
        """Whether a double-precision iterate has begun to fit a single-precision matrix's rounding."""
        if not self._single or self._map.stored_entries() is None:
            return False
        return self._rounding * self._map.size_of_terms(iterate.x) > _RUINOUS


def _terms(node: Iterate) -> float:
    return node.size_of_terms() if isinstance(node, Node) else 0.0

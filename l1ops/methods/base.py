"""What every method declares."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

from l1ops.driver.stages import Stage
from l1ops.kernels.jit import Array
from l1ops.model.iterate import Iterate
from l1ops.model.problem import Problem

FORMS = ("lam", "tau", "sigma")
CONVEX_SMOOTH = ("l2", "Huber", "convex")
SMOOTH = (*CONVEX_SMOOTH, "nonconvex")


@dataclass(frozen=True)
class Capabilities:
    """The problems that a method solves. All take weights and `positive`."""

    forms: tuple[str, ...]
    losses: tuple[str, ...]
    groups: bool = True
    complex: bool = True
    analysis: bool = False
    distributed: bool = True

    def lacks(self, problem: Problem) -> str | None:
        """What stands in the way, to follow the words "cannot solve"."""
        A, kind = problem.map, problem.loss._kind
        if problem.analysis is not None and not self.analysis:
            return "problems with analysis"
        if problem.form not in self.forms:
            return f"the {problem.form} form"
        if kind not in self.losses:
            return f"problems with {'a' if 'convex' in kind else 'the'} {kind} loss"
        if problem.penalty.groups is not None and not self.groups:
            return "problems with groups"
        if not self.complex and (A.complex_x or (A.complex_y and not problem.is_l2)):
            return "complex problems, whose path is not piecewise linear"
        if A.distributed and not self.distributed:
            return "distributed problems, since it needs columns"
        return None


class Method(ABC):
    """The base of the options objects."""

    name: ClassVar[str]
    support: ClassVar[Capabilities]
    # The terms of its `Stage`.
    _finite: ClassVar[bool] = False
    _needs_columns: ClassVar[bool] = False
    _patience: ClassVar[int] = 1000

    @abstractmethod
    def _iterates(self, problem: Problem, x0: Array | None, tol: float) -> Iterator[Iterate]: ...

    def _obstacle(self, problem: Problem) -> str | None:
        return self.support.lacks(problem)

    def _stage(self, watched: bool) -> Stage:
        """`watched` says whether a callback or a record sees the states."""
        return Stage(self.name, self._iterates, self._finite, self._needs_columns, patience=self._patience)


def check_choice(value: Any, name: str, choices: tuple[str, ...]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(choices)}, not {value!r}")

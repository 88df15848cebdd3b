"""The methods of the level-set engine."""

from collections.abc import Iterator
from dataclasses import dataclass

from l1ops.engines.iterative.continuation import steered
from l1ops.engines.levelset.pareto import level_set
from l1ops.engines.levelset.regula_falsi import DAMPINGS
from l1ops.engines.levelset.spg import spectral_gradient
from l1ops.kernels.jit import Array
from l1ops.methods.base import SMOOTH, Capabilities, Method, check_choice
from l1ops.methods.iterative import AsFista, Fista
from l1ops.model.errors import checked_count
from l1ops.model.iterate import Iterate
from l1ops.model.problem import Problem
from l1ops.operators.errors import quoted


@dataclass(frozen=True)
class Spg(Method):
    """Spectral projected gradient. A step must bring the loss under the largest of the last `memory`."""

    memory: int = 10
    name = "spg"
    support = Capabilities(("tau",), SMOOTH)

    def __post_init__(self) -> None:
        object.__setattr__(self, "memory", checked_count(self.memory, "memory", positive=True))

    def _iterates(self, problem: Problem, x0: Array | None, tol: float) -> Iterator[Iterate]:
        return spectral_gradient(problem, x0, self.memory)


@dataclass(frozen=True)
class LevelSet(Method):
    """Find the tau at which the least misfit is sigma (Vural et al.). `Result.inner_solves` counts the taus.

    `root` is "newton", "regula-falsi", "illinois", "pegasus" or "anderson-bjorck"; by default Newton's method
    for a convex loss and Pegasus for another. `inner` is a method object for the tau form; by default the
    fastest that applies. With both defaults and the ℓ2 loss, one solve that steers lam as it goes comes
    first, and as a rule ends the run.
    """

    root: str | None = None
    inner: Method | None = None
    name = "level-set"
    support = Capabilities(("sigma",), SMOOTH)
    _patience = 10**9  # its inner solves watch for stagnation themselves

    def __post_init__(self) -> None:
        if self.root is not None:
            check_choice(self.root, "root", ("newton", *DAMPINGS))
        inner = self.inner
        if inner is not None and not (
            isinstance(inner, Method) and "tau" in inner.support.forms and not inner._needs_columns
        ):
            raise ValueError(
                f"inner must be a first-order method for the tau form, such as Spg(), not {quoted(inner)}"
            )

    def _obstacle(self, problem: Problem) -> str | None:
        if self.root == "newton" and not problem.loss.convex:
            return 'a nonconvex loss with root="newton", whose steps can pass the root (root="pegasus" can)'
        inner = self.inner._obstacle(problem.with_form("tau", 1.0)) if self.inner else None
        return super()._obstacle(problem) or inner

    def _iterates(self, problem: Problem, x0: Array | None, tol: float) -> Iterator[Iterate]:
        root = self.root or ("newton" if problem.loss.convex else "pegasus")
        inner = self.inner or _fastest_inner(problem)
        if problem.is_l2 and self == LevelSet():
            x0 = (yield from steered(problem, x0, tol)).x
        yield from level_set(problem, x0, tol, root, inner._iterates)


def _fastest_inner(problem: Problem) -> Method:
    entries = problem.map.stored_entries() or 0
    wide = entries > 2**17 and problem.map.shape[1] > 2 * problem.map.shape[0]
    return AsFista() if wide and problem.loss.convex and problem.admits_zero else Fista()

"""What `solve` returns."""

from dataclasses import dataclass
from enum import StrEnum
from typing import Any, Self

from l1ops.storage import Stored


class Status(StrEnum):
    """Why a run ended. Each member equals its name in lower case.

    >>> Status.MAX_ITER == "max_iter"
    True
    """

    CONVERGED = "converged"
    MAX_ITER = "max_iter"
    MAX_TIME = "max_time"
    STOPPED = "stopped"
    STALLED = "stalled"
    INFEASIBLE = "infeasible"


@dataclass(frozen=True, eq=False, repr=False)
class Result(Stored):
    """A solution and what is known about it.

    `gap` bounds (objective − optimum) / objective; it is None where the loss is not convex, and infinite if x
    is not feasible. `misfit` is ρ(y − Ax), or ‖y − Ax‖₂ for the ℓ2 loss. `l1_norm` is the penalty, with its
    weights and groups. `lam` is the multiplier, for `tau` and `sigma` too. `products` counts applications
    of A and of its adjoint, and `inner_solves` the problems that a root finder set.

    `dual` is a dual feasible u, shaped as y, and `lower_bound` is what it proves: for the ℓ2 loss and `lam`,
    Re⟨u, y⟩ − ½‖u‖², with |Aᴴu| ≤ lam·w. With an `analysis` operator D, `analysis_dual` is the flat p with
    Dᴴp = Aᴴu and |p| ≤ lam·w. With a `ridge` operator R, `ridge_dual` is the flat q, near Rx, that takes
    Rᴴq off Aᴴu and ½‖q‖² off the bound. They are in double precision, and None where the loss is not convex.
    After `reweight`, `weights` are the last round's, flat over the groups; else None.

    >>> import l1ops
    >>> result = l1ops.solve([[1, 0], [0, 1]], [3, 1], lam=2)
    >>> result.x, result.objective, result.converged
    (array([1., 0.]), 4.5, True)
    """

    x: Any
    residual: Any
    status: Status
    gap: float | None
    objective: float
    misfit: float
    l1_norm: float
    lam: Any
    method: str
    iterations: int
    inner_solves: int
    products: int
    time: float
    history: list[Any]
    dual: Any = None
    analysis_dual: Any = None
    lower_bound: float | None = None
    ridge_dual: Any = None
    weights: Any = None

    @property
    def converged(self) -> bool:
        """Whether x is feasible and proved to be within `tol` of the optimum."""
        return self.status == Status.CONVERGED

    def _state(self) -> dict[str, Any]:
        return vars(self) | {"status": str(self.status)}

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Self:
        return cls(status=Status(state.pop("status")), **state)

    def __repr__(self) -> str:
        gap = "None" if self.gap is None else f"{self.gap:.1e}"
        return (
            f"Result({self.status}, method={self.method}, gap={gap}, objective={self.objective:.6g}, "
            f"misfit={self.misfit:.4g}, l1_norm={self.l1_norm:.4g}, iterations={self.iterations}, "
            f"time={self.time:.2g} s)"
        )

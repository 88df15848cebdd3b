"""What an engine yields. All of it is a proposal, which only `proof.check` can turn into a verdict."""

import math
from typing import Any, NamedTuple

from l1ops.kernels.jit import Array


class Dual(NamedTuple):
    """An engine's dual variables: u, a vector like y, and a multiplier p for each term that has a map K."""

    u: Array
    #: Aᴴu − Σ Kᴴp, which the terms on x itself must balance.
    correlation: Array
    #: The residual at which u is the gradient of the loss, if it is one.
    tangent: Array | None = None
    multipliers: tuple[Array, ...] = ()


class DualPoint(NamedTuple):
    """What the check takes: a `Dual` without the product, which it recomputes."""

    u: Array
    multipliers: tuple[Array, ...] = ()
    #: A penalty on x itself takes the correlation up to this many times its weights, and leaves the rest.
    lam: float = math.inf
    tangent: Array | None = None


class Minorant(NamedTuple):
    """What a dual point proves, in any of the three forms. For every x in the box and 0 ≤ s ≤ max_scale,

    ρ(y − Ax) + the other terms ≥ s·linear − s²·quadratic − s·dual_norm·P(x).
    """

    linear: float
    quadratic: float
    max_scale: float
    dual_norm: float


class Candidate(NamedTuple):
    """A dual point that is believed to be feasible, and what it would prove."""

    point: DualPoint
    minorant: Minorant


class Measures(NamedTuple):
    """The global figures of an iterate. Its `minorants` take no notice of the dual residual."""

    penalty: float
    loss: float
    #: The sum of the terms besides the loss, the penalty and the box.
    others: float
    residual_norm: float
    minorants: tuple[Minorant, ...] = ()


class Iterate:
    """A point x with its residual y − Ax. Once it is yielded, neither it nor its arrays change.

    An iterate with `duals` is rated at once; one without is rated only if the run ends there.
    """

    #: Whether a root finder starts an inner solve here.
    opens_solve = False
    #: The entries of stored columns that simplex pivots have read so far.
    effort = 0
    #: Whether, under a nonconvex loss, other starts have yet to be tried near it.
    provisional = False
    #: Whether the engine found no x of a smaller misfit, whatever its penalty.
    is_closest_fit = False
    #: A dual point that the engine has already repaired.
    candidate: Candidate | None = None
    #: That of an engine's final answer, which goes straight to the check and beats every earlier point.
    final_dual: DualPoint | None = None

    def __init__(
        self,
        x: Array,
        residual: Array,
        *duals: Dual,
        lam: float | None = None,
        remainder: Array | None = None,
        images: tuple[Array, ...] = (),
    ) -> None:
        self.x, self.residual, self.duals = x, residual, duals
        #: The multiplier of the penalty, if the engine knows it.
        self.lam = lam
        #: Aᴴ·residual, if that is at hand.
        self.remainder = next(
            (d.correlation for d in duals if d.u is residual and not d.multipliers), remainder
        )
        #: Kx for each term that has a map K, if they are at hand.
        self.images = images
        self.measures: Measures | None = None

    def replace(self, **changes: Any) -> "Iterate":
        """A copy with other values for some attributes. Pass `measures=None` if they no longer hold."""
        twin = object.__new__(type(self))
        vars(twin).update(vars(self), **changes)
        return twin

    def own_gap(self) -> float:
        """The engine's own estimate of the relative gap, for display, if it withholds its dual point."""
        return math.inf

    def settled(self) -> "Iterate":
        """This point with the best duals that the engine can find for it, once the run ends here."""
        return self

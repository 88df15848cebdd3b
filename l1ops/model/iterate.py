"""What an engine yields."""

from typing import NamedTuple

from l1ops.kernels.jit import Array


class Dual(NamedTuple):
    """A dual point u, a vector like y, with its `pull` Aᴴu.

    With an analysis map D, `pull` is a p with Dᴴp ≈ Aᴴu, and `mismatch` is Aᴴu − Dᴴp.
    """

    u: Array
    pull: Array
    #: The residual at which u is the gradient of the loss, if it is one.
    tangent: Array | None = None
    mismatch: Array | None = None


class Cut(NamedTuple):
    """What a dual point proves, in any of the three forms. For every x and 0 ≤ s ≤ reach,

    ρ(y − Ax) ≥ s·offset − s²·curvature − s·slope·P(x).
    """

    offset: float
    curvature: float
    reach: float
    slope: float


class Measures(NamedTuple):
    """The global figures of an iterate. `cuts` take no notice of unpenalised columns."""

    size: float
    loss: float
    residual_norm: float
    cuts: tuple[Cut, ...]


class Iterate:
    """A point x with its residual y − Ax. Its arrays are never written to again.

    An iterate with `duals` is judged at once; one without is judged only if the run ends there.
    """

    #: Whether a root finder starts an inner solve here.
    opens_solve = False
    #: The entries of stored columns that simplex pivots have read so far.
    effort = 0
    #: Whether, under a nonconvex loss, the engine has yet to look for a lower valley nearby.
    provisional = False
    #: A cut that the engine has already made valid, unpenalised columns included.
    proof: Cut | None = None

    def __init__(
        self,
        x: Array,
        residual: Array,
        *duals: Dual,
        lam: float | None = None,
        remainder: Array | None = None,
        analysed: Array | None = None,
    ) -> None:
        self.x, self.residual, self.duals = x, residual, duals
        #: The multiplier, if the engine knows it. Zero says that no x fits better.
        self.lam = lam
        #: Aᴴ·residual, if that is at hand.
        self.remainder = next((d.pull for d in duals if d.u is residual and d.mismatch is None), remainder)
        #: Dx, for an analysis problem.
        self.analysed = analysed
        self.measures: Measures | None = None

    def terms(self) -> float:
        """The size of the terms that add up to Ax, which sets its rounding; zero if unknown."""
        return 0.0

    def settled(self) -> "Iterate":
        """This point with the best duals that the engine can find for it, once the run ends here."""
        return self

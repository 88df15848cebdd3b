"""What losses, penalties and constraints have in common."""

from abc import ABC, abstractmethod
from typing import NamedTuple

from l1ops.kernels.jit import Array


class ConjugateBound(NamedTuple):
    """f*(s·p) ≤ s·linear + s²·quadratic, for 0 ≤ s ≤ 1/gauge.

    Over the parts of a distributed p, the first two add up and the largest gauge counts.
    """

    linear: float = 0.0
    quadratic: float = 0.0
    gauge: float = 0.0


class Function(ABC):
    """A function f of a flat vector, with the Fenchel conjugate f*(p) = sup Re⟨p, z⟩ − f(z).

    The proof needs its value and a bound on its conjugate; splitting methods need its proximal map.
    """

    @abstractmethod
    def value(self, z: Array) -> float:
        """f(z), over this process's part of z."""

    @abstractmethod
    def prox(self, z: Array, step: float) -> Array:
        """The minimiser v of ½‖v − z‖² + step·f(v)."""

    @abstractmethod
    def _conjugate_bound(self, p: Array) -> ConjugateBound:
        """For a p that `_multiplier` leaves as it is."""

    def _multiplier(self, p: Array, lam: float) -> Array:
        """The part of p that f can take as its Lagrange multiplier. Only a penalty has a use for `lam`."""
        return p

    def _conjugate_prox(self, p: Array, step: float) -> Array:
        """The proximal map of f*, by Moreau's identity. It may overwrite p."""
        z = p / step  # subtracted as it is, so that an entry which the prox keeps gives exactly zero
        return (step * (z - self.prox(z.copy(), 1 / step))).astype(p.dtype, copy=False)

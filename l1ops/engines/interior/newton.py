"""The Newton system of a step, with S a diagonal shift and H block diagonal:

    S·dx + Kᵀdp = f,    K·dx − H·(dp + a·dν) = g,    aᵀH·(dp + a·dν) + corner·dν = h.

Without a budget there is no third equation, and dν = 0.
"""

from typing import NamedTuple

import numpy as np

from l1ops.engines.interior.block_diagonal import BlockDiagonal
from l1ops.engines.interior.sides import Side
from l1ops.kernels.jit import Array
from l1ops.kernels.vectors import dot


class Border(NamedTuple):
    a: Array
    #: H·a.
    weighted: Array
    corner: float


class Direction(NamedTuple):
    dx: Array
    #: K·dx.
    dz: Array
    dp: Array
    dnu: float = 0.0


class Newton:
    """Solves with iterative refinement, and turns to orthogonal factors for good once that fails."""

    def __init__(self, side: Side, shift: Array) -> None:
        self.side, self.shift, self.is_orthogonal = side, shift, False

    def factorise(self, H: BlockDiagonal, border: Border | None = None) -> None:
        self._H, self._border = H, border
        if not (self._factorised(self.is_orthogonal) or self._escalated()):
            raise np.linalg.LinAlgError("the Newton system is singular")

    def rough(self, f: Array, g: Array, h: float = 0.0) -> Direction:
        dx, dz, dp = self._eliminate(f, g)
        if (border := self._border) is None:
            return Direction(dx, dz, dp)
        along_x, along_z, along_p = self._along_nu
        dnu = (h - dot(border.weighted, dp)) / (border.corner + dot(border.weighted, along_p))
        return Direction(dx + dnu * along_x, dz + dnu * along_z, dp + dnu * (along_p - border.a), dnu)

    def refined(self, f: Array, g: Array, h: float, x: Array, p: Array, allowed: float) -> Direction:
        """Until the residuals, weighed by the sizes of x and p, could add no more than `allowed` to a gap."""
        found, last = self.rough(f, g, h), np.inf
        x_sizes, p_sizes = np.abs(x) + np.abs(found.dx), np.abs(p) + np.abs(found.dp)
        while True:
            left = self._residuals(found, f, g, h)
            if (error := dot(np.abs(left[0]), x_sizes) + dot(np.abs(left[1]), p_sizes)) <= allowed:
                return found
            if not error < last / 3:
                return self.refined(f, g, h, x, p, allowed) if self._escalated() else found
            dx, dz, dp, dnu = self.rough(*left)
            found, last = Direction(found.dx + dx, found.dz + dz, found.dp + dp, found.dnu + dnu), error

    def _residuals(self, found: Direction, f: Array, g: Array, h: float) -> tuple[Array, Array, float]:
        dx, dz, dp, dnu = found
        f = f - self.shift * dx - self.side.K.adjoint(dp)
        if (border := self._border) is not None:
            dp = dp + dnu * border.a
            h -= dot(border.weighted, dp) + border.corner * dnu
        return f, g - dz + self._H @ dp, h

    def _factorised(self, orthogonal: bool) -> bool:
        if (eliminate := self.side.factorised(self._H, self.shift, orthogonal)) is None:
            return False
        self._eliminate, self.is_orthogonal = eliminate, orthogonal
        if self._border is not None:
            self._along_nu = eliminate(self.side.K.adjoint(self._border.a), 0 * self._border.a)
        return True

    def _escalated(self) -> bool:
        return not self.is_orthogonal and self._factorised(True)

"""With an analysis map D, a dual pair (u, p) proves nothing until Aᴴu = Dᴴp. This builds one that does.

Dᴴp is orthogonal to the null space of D, so u first loses its part along A·null(D). Then p alone is moved:
in turn onto the affine set Dᴴp = Aᴴu and into its bounds, with momentum, and last onto the set. Once the
directions of the null space are known, that takes no product with A.
"""

import math
from dataclasses import dataclass

import numpy as np

from l1ops.kernels.jit import Array
from l1ops.kernels.vectors import axpby, dot
from l1ops.model.iterate import Dual, Iterate
from l1ops.model.problem import Problem
from l1ops.proof.dual_feasibility import MARGIN
from l1ops.proof.right_inverse import right_inverse
from l1ops.proof.rounding import dual_residual_ratio, unit

_LEAST_ROUNDS = 4
# Longer runs can afford more: a round costs about six products, so the rounds take about 1% of the run.
_ROUNDS_PER_PRODUCT = 1 / 600
_MOST_REFINEMENTS = 12
_DIRECTION_ENTRIES = 2**23
# If one solve leaves this share of ‖e‖², e has no part in the null space that a fit would notice.
_NO_NULL_PART = 1e-22
# Once ‖e‖² has fallen to this share, the known directions are taken out again.
_DEFLATION_GAIN = 1e-8


@dataclass
class _Pair:
    """The dual pair being moved, in place. `e` is its dual residual, and u has lost A·`fit`."""

    u: Array
    p: Array
    e: Array
    fit: Array | None = None
    #: ‖e‖² when it last lost its part along all known directions; None before that.
    deflated_at: float | None = None


class AnalysisDual:
    """For a problem in double precision."""

    def __init__(self, problem: Problem) -> None:
        assert problem.analysis is not None
        self.problem, self.A, self.D = problem, problem.map, problem.analysis
        self._inverse = right_inverse(problem)
        # Vectors v in the null space of D, with Av, which are orthonormal, and AᴴAv.
        self._directions: list[tuple[Array, Array, Array]] = []
        entries = self.A.x_space.sum(2 * self.A.shape[1]) + self.A.y_space.sum(self.A.shape[0])
        self._room = max(2 + 2 * self.A.complex_x, int(_DIRECTION_ENTRIES // max(entries, 1)))

    def matched(self, dual: Dual, x: Array, tol: float, steps: int) -> list[Dual]:
        """Nearby pairs that match. `steps` pairs of products with A may go into exploring the null space."""
        problem, e = self.problem, self.problem.dual_residual(dual.correlation, x)
        if dual_residual_ratio(problem, e, dual.u, dual.multipliers) <= MARGIN:
            return [dual]
        found: list[Dual | None] = []
        if gain := self.A.uniform_gain(e.dtype):  # u can take up all of e, which is best in denoising
            u = axpby(1.0, dual.u, -1 / gain, self.A.forward(e))
            found.append(Dual(u, dual.correlation - e, None, dual.multipliers))
        if self._inverse and not (gain and problem.is_l2):
            found.append(self._moved(dual, e, tol, steps))
        return list(filter(None, found))

    def null_space_fit(self, steps: int) -> tuple[Iterate, bool]:
        """The x with Dx = 0 that fits y best, and whether it is: `steps` may be too few, or D too opaque."""
        problem, zero = self.problem, np.zeros(self.A.shape[1], self.problem.x_dtype)
        (p,) = problem.zero_multipliers()
        pair = _Pair(problem.y.copy(), p, self.A.adjoint(problem.y), zero)
        # An offset is the usual null vector, and one product finds it.
        if not self.D.y_space.max(float(self.D.forward(ones := zero + 1).any())) and self._extend(ones):
            self._deflate(pair)
        fit = Iterate(zero, pair.u)  # both move in place
        if self._inverse is None:
            return fit, False
        left = axpby(1.0, pair.e, -1.0, self.D.adjoint(self._inverse.apply(pair.e)))
        return fit, self._dot(left, left) <= _NO_NULL_PART * self._dot(pair.e, pair.e) or self._match(
            pair, steps
        )

    def _moved(self, dual: Dual, e: Array, tol: float, steps: int) -> Dual | None:
        penalty, (p,) = self.problem.penalty, dual.multipliers
        radius, pair = (
            self.D.y_space.max(penalty.dual_norm(p)),
            _Pair(dual.u.copy(), p.copy(), e.copy()),
        )
        radius = self.problem.parameter if self.problem.form == "lam" else radius
        if not self._match(pair, steps):
            return None
        self._into_bounds(pair, radius, tol)
        if not self._match(pair, steps):
            return None
        return Dual(pair.u, dual.correlation - e, None, (pair.p,))

    def _into_bounds(self, pair: _Pair, radius: float, tol: float) -> None:
        assert self._inverse is not None
        penalty, D = self.problem.penalty, self.D
        target, last = axpby(1.0, pair.e, 1.0, D.adjoint(pair.p)), None
        for done in range(max(_LEAST_ROUNDS, int(_ROUNDS_PER_PRODUCT * (self.A.work + D.work)))):
            if D.y_space.max(penalty.dual_norm(pair.p)) <= radius * (1 + tol / 8):
                break
            inside, inertia = penalty.project_dual(pair.p, radius), done / (done + 2)
            ahead = inside if last is None else axpby(1 + inertia, inside, -inertia, last, out=last)
            change = self._inverse.apply(axpby(1.0, target, -1.0, D.adjoint(ahead)))
            pair.p, last = axpby(1.0, ahead, 1.0, change, out=change), inside
        pair.e = axpby(1.0, target, -1.0, D.adjoint(pair.p), out=target)

    def _match(self, pair: _Pair, steps: int) -> bool:
        """Bring e to rounding: by p, and where p has no effect, by conjugate gradients on the null space."""
        assert self._inverse is not None
        refinements = 0
        if pair.deflated_at is None:
            self._deflate(pair)
        while True:
            if dual_residual_ratio(self.problem, pair.e, pair.u, (pair.p,)) <= MARGIN / 8:
                return True
            before, change = self._dot(pair.e, pair.e), self._inverse.apply(pair.e)
            axpby(1.0, pair.p, 1.0, change, out=pair.p)
            axpby(1.0, pair.e, -1.0, self.D.adjoint(change), out=pair.e)
            refinements += 1
            if self._dot(pair.e, pair.e) > before / 4 or refinements > _MOST_REFINEMENTS:
                if dual_residual_ratio(self.problem, pair.e, pair.u, (pair.p,)) <= MARGIN:
                    return True
                if self._directions and self._dot(pair.e, pair.e) < _DEFLATION_GAIN * (pair.deflated_at or 0):
                    self._deflate(pair)  # what is left may be the rounding of the last time
                elif (steps := steps - 1) >= 0 and self._extend(self._inverse.purify(pair.e)):
                    self._deflate(pair, newest=True)
                else:
                    return False
                refinements = 0

    def _deflate(self, pair: _Pair, newest: bool = False) -> None:
        if not newest:
            pair.deflated_at = self._dot(pair.e, pair.e)
        for v, image, back in self._directions[-1 if newest else 0 :]:
            amount = self._dot(v, pair.e)
            axpby(1.0, pair.u, -amount, image, out=pair.u)
            axpby(1.0, pair.e, -amount, back, out=pair.e)
            if pair.fit is not None:
                axpby(1.0, pair.fit, amount, v, out=pair.fit)

    def _extend(self, v: Array) -> bool:
        """Add a direction, unless A does not see it. When memory is full the latest gives way, as in CG."""
        A, v = self.A, v / (math.sqrt(self._dot(v, v)) or 1.0)
        least = 8 * unit(self.problem.eps) * A.x_space.max(A.column_scales().max(initial=0))
        for _ in range(2):  # the second pass removes the rounding of the first
            for known, _, back in self._directions:
                axpby(1.0, v, -self._dot(back, v), known, out=v)
        image = A.forward(v)
        if not (length := A.length(image)) > least:
            return False
        del self._directions[self._room - 1 :]
        self._directions.append((v / length, image / length, A.adjoint(image) / length))
        return True

    def _dot(self, a: Array, b: Array) -> float:
        return self.A.x_space.sum(dot(a, b))

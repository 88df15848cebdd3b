"""Relaxed ADMM for ½‖Ax − y‖² + lam·P(Dx), with z standing for Dx:

    x₊ ≈ argmin ½‖Ax − y‖² + ⟨p, Dx⟩ + ½β‖Dx − z‖²,
    v = p + β·(α·Dx₊ + (1 − α)·z),    p₊ = Π(v),    z₊ = (v − p₊)/β,

with Π the projection onto the dual ball. A box is split off from x in the same way. x₊ comes from a few steps
of conjugate gradients, started at x and preconditioned by a `SpectralModel`.

β follows ‖p‖/‖Dx‖, and swings around that with a period that grows with the run: a high β settles x and a low
one p, and the run keeps the best of each.

S. Boyd, N. Parikh, E. Chu, B. Peleato and J. Eckstein, "Distributed optimization and statistical learning via
the alternating direction method of multipliers", Found. Trends Mach. Learn. 3 (2011).
"""

import math
from collections.abc import Iterator
from itertools import count

import numpy as np

from l1ops.engines.precision import Precision
from l1ops.engines.splitting.spectral_model import TRANSFORM_COST, spectral_model
from l1ops.kernels.jit import Array
from l1ops.kernels.vectors import axpby, blend, dot
from l1ops.model.errors import require_finite
from l1ops.model.iterate import Dual, Iterate
from l1ops.model.problem import Problem

_RELAXATION, _CHECK_EVERY = 1.8, 5
# β is this multiple of ‖p‖/‖Dx‖, times or over up to the swing.
_BIAS, _SWING = 3.0, 16.0
# After this many steps, a swing takes until the run is that many times as long. β is set at each such factor.
_CALM, _PERIOD, _TUNE_EVERY = 20, 2.4, 1.06
# ‖Dx‖ counts as at least this share of its first guess, or a flat x would drive β up without end.
_LEAST_IMAGE = 0.01
# The box has this share of β·‖D‖², or of ‖A‖² if that is less.
_BOX_SHARE = 0.25
# β·‖D‖² stays within this factor of ‖A‖².
_WIDEST_RATIO = 1e7
# Measured: beyond this, in `is_blind`, the primal-dual method is faster.
_MOST_ERROR = 8
# Conjugate gradients take as many steps as lower the gradient to this share, when the count is set.
_GRADIENT_SHARE, _MOST_STEPS = 0.5, 3


def admm(problem: Problem, x0: Array | None, tentative: bool = False) -> Iterator[Iterate]:
    """An iterate is one step of conjugate gradients, at two products. In a box, only every fifth is new.

    If it is `tentative`, it soon ends where the model is too poor for a few steps to solve for x₊.
    """
    state, tuned = _Admm(problem, x0), 0
    yield state.iterate(True)
    state.start()
    for done in count(1):
        checks = done % _CHECK_EVERY == 0
        if tunes := checks and done >= tuned * _TUNE_EVERY:
            state.tune(tuned := done)
            if tentative and done <= _CALM and state.is_blind():
                return
        for _ in state.descend(tunes or done == 1):
            yield state.iterate(False)
        state.split()
        yield state.iterate(checks)


class _Admm:
    """The arrays of an iterate are never written to again."""

    def __init__(self, problem: Problem, x0: Array | None) -> None:
        assert problem.analysis is not None
        self.problem, self.A, self.D = problem, problem.map, problem.analysis
        self.precision, self.mu = Precision(problem), float(problem.ridge.mu) if problem.ridge else 0.0
        self._move_to(problem.start(problem.baseline.x if x0 is None and problem.baseline else x0)[0])
        self.p = np.zeros_like(self.image)
        if problem.start_dual is not None:
            self.p[:] = problem.start_dual.multipliers[0]
            problem.penalty.project_dual(self.p, problem.parameter)
        #: The multiplier of the box, and its v.
        self.q = self.w = np.zeros_like(self.x[: None if problem.box else 0])
        self.beta = self.box_beta = self.step_length = 0.0
        self.steps, self._inside = _MOST_STEPS, Iterate(self.x, self.residual)

    def _move_to(self, x: Array) -> None:
        self.x = self.precision.cast(x)
        self.residual, self.image = self.precision.problem.residual(self.x), self.D.forward(self.x)
        self.remainder = self.A.adjoint(self.residual)

    def start(self) -> None:
        """Dx and p are guessed from a step of steepest descent."""
        problem, self.model = self.problem, spectral_model(self.problem)
        step, lam = 1 / (self.model.data_peak + self.mu or 1.0), problem.parameter
        guess = self.D.forward(axpby(1.0, self.x, step, self.remainder))
        # All but the smallest entries of p are taken to be on their bounds.
        bounded = problem.penalty.project_dual(
            guess * (1e3 * lam / (np.abs(guess).max(initial=0) or 1.0)), lam
        )
        self.least_image = _LEAST_IMAGE * math.sqrt(dot(guess, guess))
        self._set_beta(self.p if self.p.any() else bounded, guess, 1.0)
        self.v = axpby(1.0, self.p, self.beta, self.image)
        self.w = self.box_beta * self.x if problem.box else self.w
        if self.precision.narrow(
            math.sqrt(self.model.data_peak), math.sqrt(self.model.penalty_peak), self.beta
        ):
            self._cast("x", "residual", "remainder", "image", "p", "v", "q", "w")

    def _cast(self, *names: str) -> None:
        for name in names:
            setattr(self, name, self.precision.cast(getattr(self, name)))

    def _set_beta(self, p: Array, image: Array, swing: float) -> None:
        model, sizes = self.model, (math.sqrt(dot(p, p)), max(math.sqrt(dot(image, image)), self.least_image))
        even = (model.data_peak + self.mu or 1.0) / (model.penalty_peak or 1.0)
        wanted = _BIAS * sizes[0] / sizes[1] if all(sizes) else self.beta or even
        self.beta = swing * min(max(wanted, even / _WIDEST_RATIO), even * _WIDEST_RATIO)
        self.box_beta = (
            _BOX_SHARE * min(self.beta, even) * (model.penalty_peak or 1.0) * bool(self.problem.box)
        )
        self.solve = model.solver(self.beta, self.mu + self.box_beta)

    def tune(self, done: int) -> None:
        """Set β, with z and p as they are, and compute afresh what the steps have only updated."""
        precision, old, old_of_box = self.precision, self.beta, self.box_beta
        if precision.is_narrowed and precision.widens(self.step_length, math.sqrt(dot(self.x, self.x)), done):
            self._cast("p", "v", "q", "w")
        self._move_to(self.x)
        self._set_beta(
            self.p, self.image, _SWING ** math.sin(2 * math.pi * math.log(max(done / _CALM, 1), _PERIOD))
        )
        axpby(self.beta / old, self.v, 1 - self.beta / old, self.p, out=self.v)
        if self.problem.box:
            axpby(self.box_beta / old_of_box, self.w, 1 - self.box_beta / old_of_box, self.q, out=self.w)

    def is_blind(self) -> bool:
        """Whether the model's error dwarfs what β·DᴴD adds to its weaker tenth."""
        weak = self.model.penalty_peak * float(np.quantile(self.model.penalty, 0.1))
        return self.model.error > _MOST_ERROR * self.beta * weak

    def split(self) -> None:
        problem, alpha = self.problem, _RELAXATION
        blend(alpha, self.p, 1 - alpha, self.v, alpha * self.beta, self.image, into_b=True)
        self.p = problem.penalty.project_dual(self.v.copy(), problem.parameter)
        if problem.box:
            blend(alpha, self.q, 1 - alpha, self.w, alpha * self.box_beta, self.x, into_b=True)
            self.q = self.w - problem.box.clip_scaled(self.w, self.box_beta)

    def _gradient(self) -> Array:
        """The descent direction of the problem for x₊."""
        g = self.D.adjoint(blend(2.0, self.p, -1.0, self.v, self.beta, self.image))
        blend(1.0, self.remainder, -1.0, g, -self.mu - self.box_beta, self.x, into_b=True)
        return blend(-2.0, self.q, 1.0, g, 1.0, self.w, into_b=True) if self.problem.box else g

    def descend(self, counts_steps: bool) -> Iterator[None]:
        """It pauses between steps. If it `counts_steps`, it finds out how many the next calls take."""
        A, D, shift = self.A, self.D, self.mu + self.box_beta
        direction, first, energy = self.x, 0.0, 0.0
        for done in range(_MOST_STEPS if counts_steps else self.steps):
            g = self._gradient()
            scaled = self.solve(g)
            A.limits.spent += 2 * TRANSFORM_COST * g.size
            earlier, energy = energy, dot(g, scaled)
            require_finite(energy)
            first = first or energy
            if not energy > 0 or (counts_steps and done and energy <= _GRADIENT_SHARE**2 * first):
                self.steps = max(done, 1)
                return
            if done:
                yield
            direction = axpby(1.0, scaled, energy / earlier, direction, out=scaled) if done else scaled
            seen, differenced = A.forward(direction), D.forward(direction)
            squares = dot(direction, direction) if shift or counts_steps else 0.0
            curvature = dot(seen, seen) + self.beta * dot(differenced, differenced) + shift * squares
            if not curvature:
                return
            length = (dot(g, direction) if done else energy) / curvature
            self.x = axpby(1.0, self.x, length, direction, out=g)
            self.residual = axpby(1.0, self.residual, -length, seen, out=seen)
            self.image = axpby(1.0, self.image, length, differenced, out=differenced)
            self.remainder = A.adjoint(self.residual)
            if counts_steps and not done:
                self.step_length = length * math.sqrt(squares)
        self.steps = _MOST_STEPS if counts_steps else self.steps

    def iterate(self, with_duals: bool) -> Iterate:
        problem, duals = self.precision.problem, []
        if with_duals:
            correlation = self.D.adjoint(self.p)
            axpby(1.0, self.remainder, -1.0, correlation, out=correlation)
            duals.append(Dual(self.residual, correlation, multipliers=(self.p,)))
        if problem.box is None:
            return Iterate(self.x, self.residual, *duals, remainder=self.remainder, images=(self.image,))
        if with_duals:
            x = problem.box.prox(axpby(1.0, self.x, 1 / self.box_beta, self.q)) if self.box_beta else self.x
            self._inside = Iterate(x, problem.residual(x), *duals)
            return self._inside
        return self._inside.replace(duals=())

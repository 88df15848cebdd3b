"""The plain step of PDHG, and the balance of its step sizes."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from l1ops.engines.splitting.feasible import IntoBall, IntoDomain, interior_point
from l1ops.engines.splitting.proximal_maps import OffLevelSet, dual_proxes, primal_prox
from l1ops.kernels.jit import Array
from l1ops.kernels.vectors import axpby, blend, dot, squared_distance
from l1ops.model.errors import require_finite
from l1ops.model.iterate import Dual, Iterate
from l1ops.model.linear_map import LinearMap
from l1ops.model.problem import Problem
from l1ops.proof.measures import measure

_PRIMAL_BIAS = 0.7
_MOST_DRIFT = 50


class Point(NamedTuple):
    """x with its images (y − Ax, and Dx), the duals (u, and p), and their `correlation` Aᴴu − Dᴴp on x."""

    x: Array
    correlation: Array
    images: tuple[Array, ...]
    duals: tuple[Array, ...]


class PdhgStep:
    """The plain step. `ratios` say how far each dual variable travels for each unit that x does."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.maps: list[LinearMap] = [problem.map, *(term.map for term in problem.mapped_terms)]
        self.norms: list[float] = []
        self.ratios: list[float] = []
        self._prox, self._dual_proxes = primal_prox(problem), dual_proxes(problem)
        self._moves: list[Callable[[Iterate], Iterate]] = [IntoDomain(problem)]
        if problem.form == "tau" and problem.analysis:
            self._moves.insert(0, IntoBall(problem))
        self._cold = problem.baseline or Iterate(*problem.start(None))
        if problem.loss._kinds[0] == "prox" and problem.misfit(self._cold.residual) == math.inf:
            self._cold = interior_point(problem) or self._cold

    def start(self, x0: Array | None) -> Point:
        problem = self.problem
        is_zero = not problem.map.x_space.max(float(self._cold.x.any()))
        x, residual = problem.start(self._cold.x if x0 is None and not is_zero else x0)
        u = np.zeros_like(residual) if problem.form == "sigma" else self._gradient(residual)
        images = residual, *problem.images(x)
        if (given := problem.start_dual) is None:
            return Point(x, problem.map.adjoint(u), images, (u, *map(np.zeros_like, images[1:])))
        duals = [
            dual.astype(image.dtype)
            for dual, image in zip((given.u, *given.multipliers), images, strict=True)
        ]
        correlation = problem.correlation(duals[0], duals[1:])
        if problem.form == "sigma":  # here the penalty has the weight one
            p = duals[1] if problem.analysis else problem.dual_residual(correlation, x)
            size = problem.penalty.space.max(problem.penalty.dual_norm(p)) or 1.0
            correlation, *duals = (vector / size for vector in (correlation, *duals))
        return Point(x, correlation, images, tuple(duals))

    def _gradient(self, residual: Array) -> Array:
        """Zero outside the domain of the loss."""
        problem = self.problem
        return problem.gradient(residual) if problem.misfit(residual) < math.inf else np.zeros_like(residual)

    def balance(self, start: Point) -> None:
        """The first guess: x travels as far as fitting y takes, and the duals across their bounds."""
        # Overall distances count from the cold start, since x hardly moves from a good warm one.
        problem, dtype, cold = self.problem, start.x.dtype, self._cold
        origin, data = cold.x.astype(dtype, copy=False), cold.residual.astype(problem.y.dtype, copy=False)
        self._start = start._replace(x=origin, correlation=origin, images=())
        self.norms = [each.norm(dtype) or 1.0 for each in self.maps]
        distance = (problem.map.length(data) or 1.0) / self.norms[0]
        u_size = problem.map.length(self._gradient(data)) or 1.0
        if problem.form == "sigma":
            weights = problem.penalty.group_weights(self.maps[-1].shape[0 if problem.analysis else 1])
            u_size = math.sqrt(problem.penalty.space.sum(dot(weights, weights))) or 1.0
            u_size *= (self.norms[1] if problem.analysis else 1.0) / self.norms[0]
        self.ratios = [u_size / distance] + [
            u_size * self.norms[0] / norm / distance for norm in self.norms[1:]
        ]
        if problem.start_dual is not None:  # the start itself shows the way from a cold one
            self._start = self._start._replace(duals=tuple(map(np.zeros_like, start.duals)))
            primal, *duals = self._distances(self._start, start)
            self.ratios = [
                dual / primal if dual and primal else guess
                for dual, guess in zip(duals, self.ratios, strict=True)
            ]

    def rebalance(self, old: Point, new: Point, iteration: int) -> None:
        drift = _MOST_DRIFT * max(1, iteration / 1000) ** 3  # a long run may need more
        recent, overall = self._distances(old, new), self._distances(self._start, new)
        for k, travelled in enumerate(recent[1:]):
            if recent[0] and travelled:
                change = (_PRIMAL_BIAS * travelled / recent[0] / self.ratios[k]) ** 0.6
            else:  # the side that stands still is waiting for the other to go further
                change = 4.0 if travelled else 0.5 if recent[0] else 1.0
            self.ratios[k] *= min(max(change, 0.05), 20)
            # Short steps make short distances, which would shorten the steps without end.
            if overall[0] and (usual := overall[k + 1] / overall[0]):
                self.ratios[k] = min(max(self.ratios[k], usual / drift), usual * drift)

    def _distances(self, old: Point, new: Point) -> list[float]:
        """How far x has gone, and each dual variable."""
        spaces = [self.problem.map.x_space] + [each.y_space for each in self.maps]
        parts = zip(spaces, (old.x, *old.duals), (new.x, *new.duals), strict=True)
        return [math.sqrt(space.sum(squared_distance(a, b))) for space, a, b in parts]

    @property
    def sizes(self) -> tuple[float, list[float]]:
        """The step for x and those for the duals, with x_step·Σ dual_step·norm² just under one."""
        total = sum(ratio * norm for ratio, norm in zip(self.ratios, self.norms, strict=True))
        return 0.98 / total, [ratio / norm for ratio, norm in zip(self.ratios, self.norms, strict=True)]

    def step(self, point: Point) -> Point:
        problem, (x_step, steps) = self.problem, self.sizes
        x = self._prox(axpby(1.0, point.x, x_step, point.correlation), x_step)
        images = (problem.residual(x), *problem.images(x))
        u, *multipliers = (
            prox(blend(1.0, dual, 2 * step, new, -step, old), step)
            for prox, step, dual, new, old in zip(
                self._dual_proxes, steps, point.duals, images, point.images, strict=True
            )
        )
        return Point(x, problem.correlation(u, multipliers), images, (u, *multipliers))

    def error(self, point: Point, stepped: Point) -> tuple[float, bool]:
        """‖z − Tz‖ in the method's own norm, and whether the norms held; one that did not is raised."""
        problem, (x_step, steps) = self.problem, self.sizes
        change = stepped.x - point.x
        squares, coupling, size = problem.map.x_space.reduce(
            (
                dot(change, change),
                dot(change, stepped.correlation) - dot(change, point.correlation),
                dot(point.x, point.x),
            )
        )
        total, held = squares / x_step + 2 * coupling, True
        for k, each in enumerate(self.maps):
            dual, image = each.y_space.reduce(
                (
                    squared_distance(stepped.duals[k], point.duals[k]),
                    squared_distance(stepped.images[k], point.images[k]),
                )
            )
            total += dual / steps[k]
            noise = 100 * problem.eps * (self.norms[k] * math.sqrt(size) + (0 if k else problem.data_norm))
            if squares and math.sqrt(image) > 1.001 * self.norms[k] * math.sqrt(squares) + noise:
                self.norms[k], held = 1.1 * math.sqrt(image / squares), False
        require_finite(total)
        return math.sqrt(max(total, 0.0)), held

    def iterate(self, point: Point, with_duals: bool) -> Iterate:
        problem, residual, images = self.problem, point.images[0], point.images[1:]
        if not with_duals:
            return Iterate(point.x, residual, images=images)
        correlation, duals, data_prox = point.correlation, point.duals, self._dual_proxes[0]
        if (
            isinstance(data_prox, OffLevelSet) and data_prox.multiplier
        ):  # a conjugate is tight only at that scale
            correlation, *scaled = (vector / data_prox.multiplier for vector in (correlation, *duals))
            duals = tuple(scaled)
        found = Iterate(point.x, residual, Dual(duals[0], correlation, multipliers=duals[1:]), images=images)
        for move in self._moves:
            found = move(found)
        return found.replace(lam=self._multiplier(found)) if problem.form == "sigma" else found

    def _multiplier(self, found: Iterate) -> float | None:
        """The lam of the sigma form: the dual norm, once u is scaled to the size of the loss's gradient."""
        measures = measure(self.problem, found)
        _, quadratic, max_scale, dual_norm = measures.minorants[0]
        scale = max_scale if self.problem.is_l1 else 1.0
        if self.problem.is_l2:
            scale = math.sqrt(measures.loss / quadratic) if quadratic else 0.0
        return dual_norm * scale if 0 < dual_norm * scale < math.inf else None

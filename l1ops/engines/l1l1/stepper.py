"""The plain primal-dual step, and the balance of its step sizes."""

import math
from typing import NamedTuple

import numpy as np

from l1ops.kernels.jit import Array
from l1ops.kernels.vectors import blend, combine, dot, squared_distance
from l1ops.model.bounds import measure, require_finite
from l1ops.model.iterate import Dual, Iterate
from l1ops.model.linear_map import LinearMap
from l1ops.model.penalties import Penalty
from l1ops.model.problem import Problem

_PRIMAL_BIAS = 0.7
_MOST_DRIFT = 50


class Point(NamedTuple):
    """x with its images (y − Ax, and Dx), the duals (u, and p), and their `pull` Aᴴu − Dᴴp on x."""

    x: Array
    pull: Array
    images: tuple[Array, ...]
    duals: tuple[Array, ...]


class Stepper:
    """The plain step. `ratios` say how far each dual variable travels for each unit that x does."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.maps: list[LinearMap] = [problem.map] + ([problem.analysis] if problem.analysis else [])
        self.norms: list[float] = []
        self.ratios: list[float] = []
        # In the sigma form the penalty has weight one, and u takes the size that the constraint needs.
        self.lam = problem.parameter if problem.form == "lam" else 1.0
        self._rows = Penalty(space=problem.map.y_space)
        self._guesses = [0.0, 0.0]

    def start(self, x0: Array | None) -> Point:
        problem = self.problem
        x, residual = problem.start(x0)
        u = np.zeros_like(residual) if problem.form == "sigma" else problem.gradient(residual)
        pull = problem.map.adjoint(u)
        if problem.analysis:
            analysed = problem.analysis.forward(x)
            return Point(x, pull, (residual, analysed), (u, np.zeros_like(analysed)))
        return Point(x, pull, (residual,), (u,))

    def balance(self, start: Point) -> None:
        """The first guess: x travels as far as fitting y takes, and the duals across their bounds."""
        # Overall distances count from x = 0, since x hardly moves from a good warm start.
        problem, origin = self.problem, np.zeros(start.x.shape, start.x.dtype)
        self._start = start._replace(x=origin, pull=origin, images=())
        self.norms = [each.norm(start.x.dtype) or 1.0 for each in self.maps]
        distance = (problem.data_norm or 1.0) / self.norms[0]
        u_size = problem.map.length(problem.gradient(problem.y)) or 1.0
        if problem.form == "sigma":
            weights = problem.penalty.unit_weights(self.maps[-1].shape[0 if problem.analysis else 1])
            u_size = math.sqrt(problem.penalty.space.sum(dot(weights, weights))) or 1.0
            u_size *= (self.norms[1] if problem.analysis else 1.0) / self.norms[0]
        self.ratios = [u_size / distance] + [
            u_size * self.norms[0] / norm / distance for norm in self.norms[1:]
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
        x = combine(1.0, point.x, x_step, point.pull)
        x = (
            self._penalty_prox(x, x_step, 1.0)
            if not problem.analysis
            else np.maximum(x, 0)
            if problem.positive
            else x
        )
        residual = problem.residual(x)
        u = self._data_prox(
            blend(1.0, point.duals[0], 2 * steps[0], residual, -steps[0], point.images[0]), steps[0]
        )
        pull = problem.map.adjoint(u)
        if not problem.analysis:
            return Point(x, pull, (residual,), (u,))
        analysed = problem.analysis.forward(x)
        p = blend(1.0, point.duals[1], 2 * steps[1], analysed, -steps[1], point.images[1])
        if problem.form == "tau":
            p = combine(1.0, p, -1.0, self._penalty_prox(p, 1.0, steps[1]), out=p)
        else:
            p = problem.penalty.clip(p, self.lam)
        return Point(
            x, combine(1.0, pull, -1.0, problem.analysis.adjoint(p), out=pull), (residual, analysed), (u, p)
        )

    def _penalty_prox(self, values: Array, step: float, stretch: float) -> Array:
        problem = self.problem
        if problem.form != "tau":
            return problem.penalty.shrink(values, step * self.lam)
        x, self._guesses[0] = problem.penalty.project(values, stretch * problem.parameter, self._guesses[0])
        return x

    def _data_prox(self, values: Array, step: float) -> Array:
        """The proximal map of the conjugate of the loss, or of the set that sigma allows."""
        problem = self.problem
        if problem.form == "sigma":
            radius = step * problem.parameter
            if problem.is_l2:
                length = problem.map.length(values)
                return values * (1 - radius / length if length > radius else 0.0)
            inside, self._guesses[1] = self._rows.project(values, radius, self._guesses[1])
            return values - inside
        stiffness, cap = problem.loss.dual_shape() or (0.0, 1.0)
        if stiffness:
            values *= 1 / (1 + step * stiffness)
        return values if cap == math.inf else self._rows.clip(values, cap)

    def error(self, point: Point, stepped: Point) -> tuple[float, bool]:
        """‖z − Tz‖ in the method's own norm, and whether the norms held; one that did not is raised."""
        problem, (x_step, steps) = self.problem, self.sizes
        change = stepped.x - point.x
        squares, coupling, size = problem.map.x_space.reduce(
            (dot(change, change), dot(change, stepped.pull) - dot(change, point.pull), dot(point.x, point.x))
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

    def iterate(self, point: Point, judged: bool) -> Iterate:
        problem, (residual, *analysed), (u, *p) = self.problem, point.images, point.duals
        if not judged:
            return Iterate(point.x, residual, analysed=analysed[0] if analysed else None)
        if not analysed:
            found = Iterate(point.x, residual, Dual(u, point.pull))
        else:
            dual = Dual(u, p[0], mismatch=point.pull)
            found = Iterate(point.x, residual, dual, analysed=analysed[0])
            if problem.form == "tau" and (size := measure(problem, found).size) > problem.parameter > 0:
                scale = problem.parameter / size  # Dx only nears the ball, so x is pulled into it
                residual = combine(1 - scale, problem.y, scale, residual)
                found = Iterate(point.x * scale, residual, dual, analysed=analysed[0] * scale)
        if problem.form == "sigma":
            measures = measure(problem, found)
            cut = measures.cuts[0]
            scale = (
                cut.reach
                if problem.is_l1
                else math.sqrt(measures.loss / cut.curvature)
                if cut.curvature
                else 0.0
            )
            found.lam = cut.slope * scale if 0 < cut.slope * scale < math.inf else None
        return found

"""`lam="auto"`: halve lam while the score falls, and then close in on its least."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from l1ops.driver.progress import Progress
from l1ops.engines.iterative.grid import follows_grid
from l1ops.frontend.choosing.scores import Fold, checked_select, folds_of, generalised_cross_validation
from l1ops.frontend.choosing.series import Point, Series
from l1ops.frontend.lam_max import lam_max_of
from l1ops.frontend.running import Settings
from l1ops.proof.baseline import with_baseline

# The range, in halvings from its top; single precision has a shorter one.
_DEPTH, _SINGLE_DEPTH = 20, 13
# With `analysis` the search starts this far below `typical_lam`, and may go up to that far above it.
_START, _HEIGHT = 3, 12
# It goes on until so many scores in a row are no better, or one is worse by that factor.
_PATIENCE, _CLEARLY_WORSE = 3, 1.1
# It takes half steps once the nonzeros are this share of the measurements.
_CROWDED = 0.5
# Scores need no proof, so their solves are loose unless exact ones are cheap, and without a matrix short.
_TOL, _MAX_ITER = 1e-2, 200
# Their gap is also at most this share of the loss.
_LOSS_SHARE = 0.1
# Folds are scored until they hold out this share of the measurements, and that many.
_LEAST_SHARE, _LEAST_HELD = 0.15, 500
# By chance, a fit of pure noise gains about this many times the loss of one held-out measurement at most.
_CHANCE_GAIN = 12
# The share of `max_time` that it may take.
_TIME_SHARE = 0.7


def typical_lam(series: Series) -> float:
    """`lam_max`. With `analysis` that is dear and far too high, and the top correlation over ‖D‖ serves."""
    first = series.first
    if first.analysis is None and (top := lam_max_of(series.request)) < math.inf:
        return top
    top, weights = 0.0, first.penalty.weights
    for problem in series.request.problems:
        problem = with_baseline(problem.in_double)
        residual = problem.baseline.residual if problem.baseline else problem.start(None)[1]
        # Outside the domain of the loss, as of Poisson's, its gradient is taken to be of size one.
        u = problem.gradient(residual) if problem.misfit(residual) < math.inf else np.ones_like(residual)
        top = max(top, problem.map.x_space.max(float(np.abs(problem.map.adjoint(u)).max(initial=0))))
    heaviest = first.map.x_space.max(float(weights.max(initial=0))) or 1.0
    return top / heaviest / ((first.analysis.norm(first.x_dtype) if first.analysis else 0.0) or 1.0)


class _Scores:
    """By the number of halvings from `top`."""

    def __init__(self, series: Series, top: float, folds: list[Fold], progress: Progress) -> None:
        self.series, self.top, self.folds, self.progress = series, top, folds, progress
        self.solvers = [(fold.series, fold.factor) for fold in folds] or [(series, 1.0)]
        self.found: dict[float, float] = {}
        self._points: dict[float, list[Point]] = {}
        self._settings = series.quiet
        if not follows_grid(series.first):
            self._settings = self._settings._replace(tol=max(_TOL, series.tol))
        if series.first.map.stored_entries() is None:
            self._settings = self._settings._replace(
                max_iter=min(series.settings.max_iter or _MAX_ITER, _MAX_ITER)
            )
        #: Whether a higher lam no longer changed the score.
        self.is_flat = False

    @property
    def best(self) -> float:
        """Of equal scores, the one of the highest lam."""
        return min(self.found, key=lambda place: (self.found[place], place))

    def lam(self, place: float) -> float:
        return float(self.top * 2**-place)

    def start_for(self, place: float) -> list[Point | None]:
        nearest = min(self._points, key=lambda known: (abs(known - place), known), default=None)
        return [None] * len(self.solvers) if nearest is None else [*self._points[nearest]]

    def _settings_after(self, start: Point | None) -> Settings:
        """Where the loss is a sliver of the objective, a gap of tol would leave the residual open."""
        tol = self._settings.tol or self.series.tol
        if start is not None and start.l1_norm:
            share = self.series.first.loss.level(start.misfit) / (start.lam * start.l1_norm)
            tol = min(tol, max(_LOSS_SHARE * share, 1e3 * self.series.first.eps))
        return self._settings._replace(tol=tol)

    def add(self, place: float) -> None:
        starts = zip(self.solvers, self.start_for(place), strict=True)
        points = [
            solver.at(factor * self.lam(place), start, self._settings_after(start))
            for (solver, factor), start in starts
        ]
        if self.folds:
            self.found[place] = sum(fold.loss(point) for fold, point in zip(self.folds, points, strict=True))
        else:
            self.found[place] = generalised_cross_validation(self.series, points[0])
        self._points = {known: self._points[known] for known in self._points if known == self.best} | {
            place: points
        }
        self.progress.update(len(self.found), lambda: f"choosing lam, {self.lam(self.best):.3g} so far")

    def walk(self, place: float, end: int) -> Iterator[float]:
        """The places to score on the way to `end`, as long as that may find a better one."""
        way, earlier = math.copysign(1, end - self.best), self.found.get(self.best)
        while way * (end - place) >= 0:
            yield place
            best, score = self.best, self.found[place]
            if way < 0 and math.isclose(score, earlier or 0, rel_tol=1e-6):
                self.is_flat = score <= self.found[best] * (1 + 1e-6)
                return
            # While x is still zero, or outside the domain of the loss, equal scores say nothing.
            if score > self.found[best] and (
                abs(place - best) >= _PATIENCE or score > _CLEARLY_WORSE * self.found[best]
            ):
                return
            step = 0.5 if way > 0 and (self._is_crowded(place) or place + 1 > end > place) else 1
            place, earlier = place + way * step, score

    def _is_crowded(self, place: float) -> bool:
        """Whether halving lam might all but fit every measurement, which is dear and scores nothing."""
        point, A = self._points[place][0], self.series.first.map
        nonzeros, rows = A.x_space.sum(point.values.size), A.y_space.sum(A.shape[0]) * point.shape[0]
        return not self.folds and nonzeros > _CROWDED * rows

    def places(self, first: int, highest: int, lowest: int) -> Iterator[float]:
        yield first
        yield from self.walk(first + 1, lowest)
        if highest < self.best == first:
            yield from self.walk(first - 1, highest)
        if highest < (best := self.best) < lowest and not self.is_flat:
            yield from (place for place in (best - 0.5, best + 0.5) if place not in self.found)


def search(series: Series, select: Any, folds: Any) -> tuple[float, Point | None, str | None]:
    """The lam of the best score, a start for its solve, and any doubt about it."""
    first, held = series.first, list[Fold]()
    if checked_select(series, "auto" if select is None else select, folds) == "cv":
        for fold in folds_of(series, folds):
            held.append(fold)
            if (
                sum(each.share for each in held) >= _LEAST_SHARE
                and sum(each.count for each in held) >= _LEAST_HELD
            ):
                break
    if not (top := typical_lam(series)):  # the penalty changes nothing
        return 1.0, None, None
    is_bounded = first.analysis is None and first.loss._kinds[0] != "prox"
    start, highest = (0, 0) if is_bounded else (_START, -_HEIGHT)
    lowest, doubt = _DEPTH if first.eps < 1e-15 else _SINGLE_DEPTH, None
    with Progress(first.map.x_space.rank == 0 and series.settings.watch.progress, "lam") as progress:
        scores = _Scores(series, top, held, progress)
        for place in scores.places(start, highest, lowest):
            if scores.found and series.is_late(_TIME_SHARE):
                doubt = "the search for lam ran out of time, and took the best so far. Try a larger max_time."
                break
            scores.add(place)
    for fold in held:
        series.products += fold.series.products + fold.series.request.products
        series.solves += fold.series.solves
    best, count = scores.best, sum(fold.count for fold in held)
    if held and is_bounded and scores.found[best] > scores.found[0] * (1 - _CHANCE_GAIN / count):
        best = 0
    lam = scores.lam(best)
    if doubt is None and (best <= highest or scores.is_flat):
        doubt = f"the best score is at the top of its range, lam={lam:.3g}: y may hold nothing but noise."
    elif doubt is None and (best >= lowest or scores.found.get(best + 0.5) == math.inf):
        doubt = f"the best score is at the bottom of its range, lam={lam:.3g}: y may be free of noise."
    return lam, scores.start_for(best)[0], doubt

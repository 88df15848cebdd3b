"""How well the solution at a lam would predict measurements that it has not seen, as a loss for each."""

import copy
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from l1ops.frontend.choosing.series import Point, Series
from l1ops.frontend.results import data_loss
from l1ops.frontend.running import Settings
from l1ops.kernels.jit import Array
from l1ops.model.errors import UnsupportedProblemError, checked_count
from l1ops.model.functions.weighted_norm import L1_NORM
from l1ops.model.iterate import Iterate
from l1ops.model.problem import Problem
from l1ops.operators.errors import quoted

_FOLDS = 5
# Beyond this share of the measurements, the degrees of freedom say too little.
_MOST_FREEDOM = 0.95
_CAUTION = 3
# The share of the measurements beyond the degrees of freedom that count as inliers at the least.
_LEAST_INLIERS = 0.25


def checked_select(series: Series, select: Any, folds: Any) -> str:
    """ "gcv" or "cv". Labels of the user's ask for the latter."""
    if not (isinstance(select, str) and select in ("auto", "gcv", "cv")):
        raise ValueError(f'select must be "auto", "gcv" or "cv", not {quoted(select)}')
    first, labelled = series.first, not (folds is None or np.isscalar(folds))
    first.map.x_space.require_same({"select": select, "folds": "labels" if labelled else folds})
    if folds is not None and not labelled and checked_count(folds, "folds") < 2:
        raise ValueError(
            f"folds must be a count of two or more, or a label for each measurement, not {quoted(folds)}"
        )
    counts = (
        first.analysis is None and first.loss._kinds[0] in ("l2", "Huber") and not series.request.given.ridges
    )
    if select == "gcv" and (labelled or not counts):
        why = (
            "takes no labels"
            if labelled
            else "needs the l2 or the Huber loss, and no analysis or ridge operator"
        )
        raise UnsupportedProblemError(f'select="gcv" {why}: use select="cv"')
    return select if select != "auto" else "gcv" if counts and not labelled else "cv"


def generalised_cross_validation(series: Series, point: Point) -> float:
    """The mean loss, with each residual stretched by m/(m − df) as if it had been left out of the fit.

    Only the m measurements on the quadratic part of the loss move the fit, and only they are stretched.
    """
    first, given, xs = series.first, series.request.given, point.xs
    space, parts = first.map.y_space, 1 + first.map.complex_y
    measured = space.sum(given.rows.size if given.weights is None else _count(given.weights))
    if first.is_l2:
        stretch = _stretch(series, xs, point.lam, parts * measured, 1.0)
        loss = (stretch * point.misfit) ** 2 / 2 if stretch < math.inf else math.inf
        return loss * (1 + _margin(stretch, parts * measured)) / max(measured, 1)
    residuals = np.concatenate([p.residual(x) for p, x in zip(series.request.problems, xs, strict=True)])
    delta, _ = first.loss.dual_shape() or (0, 0)
    if (overall := _stretch(series, xs, point.lam, parts * measured, 1 / delta)) == math.inf:
        return math.inf
    # Under a small delta too few are inliers to count on, and a wider window gives their density.
    window, least = delta, measured * (1 - (1 - _LEAST_INLIERS) / overall)
    while (inliers := measured - space.sum(_count(np.abs(residuals) > window))) < least:
        window *= 1.5
    if (stretch := _stretch(series, xs, point.lam, parts * inliers, 1 / window)) == math.inf:
        return math.inf
    left_out = residuals + (stretch - 1) * window * first.gradient(residuals)
    # Outliers add the same to every score, and nothing to its scatter.
    calm = L1_NORM.project_dual(left_out.copy(), math.sqrt(stretch) * window)
    loss, of_inliers = space.reduce([float(first.loss.value(each)) for each in (left_out, calm)])
    return (loss + _margin(overall, parts * measured) * of_inliers) / max(measured, 1)


def _margin(stretch: float, count: float) -> float:
    """A few times a score's scatter √df/(m − df), without which a chance dip at a low lam often wins."""
    return _CAUTION * math.sqrt(stretch * (stretch - 1) / max(count, 1))


def _count(values: Array) -> int:
    return int(np.count_nonzero(values))


def _stretch(series: Series, xs: Array, lam: float, count: float, curvature: float) -> float:
    """m/(m − df), for m = `count` real measurements."""
    first, problems = series.first, series.request.problems
    A, penalty = first.map, first.penalty
    if first.box is not None and not first.positive:
        xs = np.array([_off_bounds(problem, x) for problem, x in zip(problems, xs, strict=True)])
    if not (first.ridge or penalty.groups or A.complex_x):
        share = A.x_space.sum(_count(xs)) / max(count, 1)
    else:
        share = _share_of_groups(first, xs, lam, count, curvature)
    return 1 / (1 - share) if share < _MOST_FREEDOM else math.inf


def _off_bounds(problem: Problem, x: Array) -> Array:
    """x with zeros where it sits on a bound, and so has no freedom."""
    if not problem.box:
        return x
    up, down = (problem.box.projected_gradient(sign * np.ones_like(x), x) for sign in (1, -1))
    return x * (up * down != 0)


def _share_of_groups(problem: Problem, xs: Array, lam: float, count: float, curvature: float) -> float:
    """Along its own direction a nonzero group is free. Across it the penalty holds it, as a ridge would."""
    A, penalty, mu = problem.map, problem.penalty, float(problem.ridge.mu) if problem.ridge else 0.0
    sizes = np.array([penalty.magnitudes(x) for x in xs])
    reals = np.array([penalty.magnitudes((x != 0).astype(float)) ** 2 for x in xs]) * (1 + A.complex_x)
    used, entries = sizes > 0, penalty.magnitudes(np.ones(A.shape[1])) ** 2
    gains = np.broadcast_to(curvature * penalty.magnitudes(A.column_scales()) ** 2 / entries, used.shape)[
        used
    ]
    holds = lam * np.broadcast_to(penalty.group_weights(sizes.shape[1]), used.shape)[used] / sizes[used]
    share = 0.0
    for _ in range(12):  # the other columns take up that share of each one's gain
        left = gains * max(1 - share, 1 - _MOST_FREEDOM) + 1e-300
        freedom = left / (left + mu) + (reals[used] - 1) * left / (left + mu + holds)
        share = (share + A.x_space.sum(float(freedom.sum())) / max(count, 1)) / 2
    return share


class Fold:
    """The same problem without some measurements, which score its solutions."""

    def __init__(self, whole: Series, held: Array) -> None:
        given, space = copy.copy(whole.request.given), whole.first.map.y_space
        weights = np.ones(given.rows.shape) if given.weights is None else given.weights
        given.weights = np.where(held, 0.0, weights)
        self.whole, self.series = whole, Series(whole.request.rebuild(given), whole.settings)
        kept, everything = space.reduce([_count(each) for each in (given.weights, weights)])
        self.count, self.share = everything - kept, (everything - kept) / max(everything, 1)
        #: The correlations of noise, which lam must pass, grow as the root of the number of measurements.
        self.factor = math.sqrt(1 - self.share)

    def loss(self, point: Point) -> float:
        """Losses are sums over the measurements, so this is that of all, less that of the rest."""
        total = 0.0
        for problems in zip(self.whole.request.problems, self.series.request.problems, point.xs, strict=True):
            whole, rest, x = problems
            x = x.astype(np.result_type(x, float))
            losses = [
                data_loss(each.in_double, Iterate(x, each.in_double.residual(x))) for each in (whole, rest)
            ]
            total += losses[0] - losses[1] if losses[0] < math.inf else math.inf
        return max(total, 0.0)

    def losses(self, lams: Array, settings: Settings) -> Iterator[float]:
        return map(self.loss, self.series.falling(self.factor * lams, settings))


def folds_of(series: Series, folds: Any) -> Iterator[Fold]:
    """Each is built when it is reached. A count deals the rows of A out at random, by a fixed seed."""
    given, space = series.request.given, series.first.map.y_space
    if folds is None or np.isscalar(folds):
        count = _FOLDS if folds is None else checked_count(folds, "folds")
        rng = np.random.default_rng([6, space.rank if space.scattered else 0])
        dealt = (rng.permutation(given.operator.shape[0]) + space.rank * space.scattered) % count
        labels = np.broadcast_to(np.repeat(dealt, given.tasks), given.rows.shape)
    else:
        labels = given.like_y(folds, "folds")
        if labels.dtype.kind == "c" or np.any(labels % 1):
            raise ValueError("folds must be a count, or an integer label for each measurement")
    measured = labels if given.weights is None else labels[given.weights > 0]
    names = np.unique(np.concatenate(space.gather(np.unique(measured))))
    if names.size < 2:
        raise ValueError("cross-validation needs measurements in two folds or more")
    for name in np.random.default_rng(7).permutation(names):
        yield Fold(series, labels == name)

"""What `sweep` returns."""

import operator
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Self

import numpy as np

from l1ops.frontend.paths.node_array import NodeArray
from l1ops.kernels.jit import Array
from l1ops.model.result import Result
from l1ops.storage import Stored


class Sweep(Stored):
    """The solutions on a grid of lam. `sweep[k]` is the `Result` at `lams[k]`.

    Attributes
    ----------
    lams, gaps, misfits, l1_norms : ndarray
        One entry for each point, as in `Result`. A gap is NaN where the loss is not convex.
    xs : array_like
        `xs[k]` is an x, `np.asarray(xs)` all of them, and `xs.tocsr()` a sparse matrix. Under MPI it is a
        list.
    converged : bool
        Whether every lam that was asked for has been solved to `tol`.
    scores : ndarray or None
        With `select`, the estimated mean loss of a measurement that the fit has not seen.
    best : int or None
        With `select`, the index of the least score.

    Examples
    --------
    >>> import l1ops
    >>> found = l1ops.sweep([[1, 0], [0, 1]], [3, 1], [2, 0.5])
    >>> found.xs[1], found[0].objective
    (array([2.5, 0.5]), 4.5)
    """

    def __init__(
        self,
        figures: dict[str, Array],
        xs: Any,
        results: Sequence[Result | Callable[[], Result]],
        converged: bool,
        scores: Array | None,
    ) -> None:
        self.lams, self.gaps = figures["lams"], figures["gaps"]
        self.misfits, self.l1_norms = figures["misfits"], figures["l1_norms"]
        self.xs, self.converged, self.scores, self._results = xs, converged, scores, results
        self.best = None if scores is None else int(np.lexsort((-self.lams, scores))[0])

    def __len__(self) -> int:
        return self.lams.size

    def __getitem__(self, index: int) -> Result:
        found = self._results[operator.index(index)]
        return found() if callable(found) else found

    def __iter__(self) -> Iterator[Result]:
        return map(self.__getitem__, range(len(self)))

    def _state(self) -> dict[str, Any]:
        figures = {name: getattr(self, name) for name in ("lams", "gaps", "misfits", "l1_norms")}
        return {"figures": figures, "results": list(self), "converged": self.converged, "scores": self.scores}

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Self:
        xs = [result.x for result in state["results"]]
        rows = [(places := np.flatnonzero(x), x.ravel()[places]) for x in xs]
        return cls(xs=NodeArray(rows, xs[0].shape, xs[0].dtype), **state)

    def __repr__(self) -> str:
        best = "" if self.best is None else f", best at {self.lams[self.best]:.4g}"
        span = f"{len(self)} lams from {self.lams[0]:.4g} to {self.lams[-1]:.4g}"
        return f"Sweep({'converged' if self.converged else 'not converged'}, {span}{best})"

"""A run is a list of stages. Each takes over from the best point of the one before."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from l1ops.engines import Engine
from l1ops.model.problem import Problem


class Stage(NamedTuple):
    """An engine, and the terms on which it runs."""

    name: str
    engine: Engine
    #: It ends by itself at the exact answer, so it ignores `tol`, and its start is a node.
    finite: bool = False
    #: It needs double precision.
    double: bool = False
    #: After this many iterations the next stage takes over.
    budget: int | None = None
    #: Or once an iterate's `effort` passes this.
    most_effort: int | None = None
    #: It has stalled after this many iterations without a gain.
    patience: int = 1000
    #: Whether it uses `proof.baseline` in the lam form. The other forms always fit one.
    needs_baseline: bool = True
    #: Bounds on its cost make it the standby, which waits until it is due or the others are done.
    costs: Callable[[Problem], Iterator[float]] | None = None
    #: The iterations that it takes at the least, which count as spent from the start.
    least_iterations: int = 0
    #: The weight of its time against the standby's cost; at zero it is never interrupted.
    time_weight: float = 1.0

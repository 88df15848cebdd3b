"""What a PyLops user gains on switching: the time of the customary call, which proves nothing, over ours.

"Same objective" is stopped from outside where the customary call ends. The others run until they have proved
their gap, and their objectives, recomputed here, must agree with it.
"""

import math
import sys
import warnings
from functools import partial
from typing import Any

import numpy as np
from measuring import Stopwatch, duration, figure, header, options, ratio, row, verdict
from tutorial_problems import WORKLOADS, Workload

import l1ops

BUILDERS = {build.__name__.replace("_", "-"): build for build in WORKLOADS}
# The least speed-up for each workload, and for the geometric mean of all.
TARGETS = {"same objective": (2, 8), "`tol=1e-2`": (0.4, 2), "default": (0.12, 0.7)}


def speed_ups(name: str, workload: Workload, watch: Stopwatch) -> list[float]:
    seconds, customary = watch.once(workload.customary)
    theirs, goal = min(seconds, watch.best(workload.customary)), workload.objective(customary)
    calls: list[dict[str, Any]] = [{"callback": lambda state: state.objective <= goal}, {"tol": 1e-2}, {}]

    def solve(limits: dict[str, Any]) -> l1ops.Result:
        return l1ops.solve(workload.A, workload.y, **workload.keywords, **limits, max_time=30)

    stopped, *proved = map(solve, calls)
    values = [workload.objective(result.x) for result in proved]
    sound = [workload.objective(stopped.x) <= goal * (1 + 1e-6) or stopped.converged]
    sound += [
        r.converged and 1 - min(values) / v <= (r.gap or 0) + 1e-6
        for r, v in zip(proved, values, strict=True)
    ]
    times = [
        watch.best(partial(solve, call)) if ok else math.inf for call, ok in zip(calls, sound, strict=True)
    ]
    errors = (figure(workload.error(x), 2) for x in (customary, proved[-1].x))
    row(
        name,
        duration(theirs),
        *(ratio(theirs, ours) for ours in times),
        proved[-1].products,
        ", ".join(errors),
    )
    return [theirs / ours for ours in times]


def main() -> int:
    chosen = options(__doc__, BUILDERS)
    warnings.simplefilter("ignore")
    header("workload", "PyLops", *TARGETS, "products by default", "error: theirs, ours")
    table = np.array(
        [
            speed_ups(name, BUILDERS[name](np.random.default_rng(chosen.seed)), chosen.watch)
            for name in chosen.names
        ]
    )
    means = table.prod(axis=0) ** (1 / len(table))
    row("geometric mean", "", *(ratio(mean, 1) for mean in means), "", "")
    figures = zip(TARGETS.items(), table.min(axis=0), means, strict=True)
    whole = len(table) == len(BUILDERS)
    return verdict(
        [
            call
            for (call, (each, overall)), least, mean in figures
            if least < each or (whole and mean < overall)
        ]
    )


if __name__ == "__main__":
    sys.exit(main())

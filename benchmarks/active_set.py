"""AS-FISTA against FISTA, each until it has proved a gap of 1e-6, on a 151 × 5000 MEG lead field."""

import math
import sys
from functools import partial

import numpy as np
from measuring import Stopwatch, duration, header, options, ratio, row, verdict
from problems import JOBS, Job

import l1ops

GAP, LEAST_SPEED_UP, MOST_SECONDS = 1e-6, 5, 60
SHARES = (0.3, 0.1, 0.02)


def timed(job: Job, method: str, watch: Stopwatch) -> tuple[float, l1ops.Result]:
    run = partial(job.run, method=method, tol=GAP, max_time=MOST_SECONDS)
    run(max_iter=3)  # loads the kernels
    seconds, result = watch.once(run)
    if not result.converged:
        return math.inf, result
    return seconds if seconds > 2 else watch.best(run), result


def main() -> int:
    chosen, misses = options(__doc__, ["meg-lasso", "meg-group"]), []
    header("problem", "lam / lam_max", "active dipoles", "`fista`", "`as-fista`", "speed-up")
    for name in chosen.names:
        job = JOBS[name](np.random.default_rng(chosen.seed))
        largest = l1ops.lam_max(*job.arguments, groups=job.keywords.get("groups"))
        for share in SHARES:
            job = Job(job.arguments, job.keywords | {"lam": share * largest})
            (plain, _), (active, result) = (timed(job, m, chosen.watch) for m in ("fista", "as-fista"))
            dipoles = result.x.reshape(len(result.x), -1).any(axis=1).sum()
            row(name, share, dipoles, duration(plain), duration(active), ratio(plain, active))
            misses += [] if LEAST_SPEED_UP * active < plain else [f"{name} at {share} ({LEAST_SPEED_UP}×)"]
    return verdict(misses)


if __name__ == "__main__":
    sys.exit(main())

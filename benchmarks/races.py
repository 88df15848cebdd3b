"""l1ops against the fastest of its peers, at equal accuracy.

Each solver gets the loosest of its settings that reaches the accuracy, which is judged from x alone, and is
then timed warm, best of several runs. Memory is the most that the call allocates at once, beyond A and y.
"""

import math
import sys
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import rivals
from measuring import Stopwatch, allocated_bytes, duration, header, megabytes, options, ratio, row, verdict
from problems import JOBS, Job

# Who else runs, and the speed-up that l1ops aims for.
RACES: dict[str, tuple[Callable[[Job], rivals.Race], float]] = {
    "path": (rivals.against_lars, 5),
    "meg-lasso": (rivals.against_estimators, 3),
    "meg-group": (rivals.against_estimators, 3),
    "sparse-lasso": (rivals.against_estimators, 1.2),
    "deconvolution": (partial(rivals.against_fista, iterations=1000), 10),
    "deblur": (partial(rivals.against_fista, iterations=150), 16),
    "black-box": (partial(rivals.against_fista, iterations=200), 1.2),
    "bpdn-matrix": (rivals.against_spgl1, 3),
    "bpdn-operator": (rivals.against_spgl1, 2),
    "l1-l1": (rivals.against_highs, 20),
    "projection": (rivals.against_sorting, 20),
}


class Finish(NamedTuple):
    """`again` repeats the run, where its memory can be traced."""

    seconds: float
    again: Callable[[], Any] | None = None


def finish(entrant: rivals.Entrant, is_good: Callable[[Any], Any], watch: Stopwatch) -> Finish:
    for setting in entrant.settings:
        seconds, outcome = watch.once(run := partial(entrant.run, setting))
        if is_good(outcome):
            return Finish(min(seconds, watch.best(run)), run if entrant.traceable else None)
    return Finish(math.inf)


def memory_cells(theirs: Finish, ours: Finish) -> list[str]:
    if not ours.again:
        return ["–", "–"]
    held = allocated_bytes(ours.again)
    return [megabytes(held), ratio(held, allocated_bytes(theirs.again)) if theirs.again else "–"]


def main() -> int:
    chosen, misses = options(__doc__, RACES), []
    header("race", "problem", "fastest peer", "its time", "l1ops", "speed-up", "memory", "over the peer's")
    for name in chosen.names:
        (line_up, target), build = RACES[name], JOBS[name]
        race = line_up(build(np.random.default_rng(chosen.seed)))
        peers = {peer: finish(entrant, race.is_good, chosen.watch) for peer, entrant in race.peers.items()}
        peer, theirs = min(peers.items(), key=lambda item: item[1].seconds)
        ours = finish(race.ours, race.is_good, chosen.watch)
        times = duration(theirs.seconds), duration(ours.seconds), ratio(theirs.seconds, ours.seconds)
        row(name, build.__doc__, peer, *times, *memory_cells(theirs, ours))
        misses += [] if target * ours.seconds < theirs.seconds else [f"{name} ({target}×)"]
    return verdict(misses)


if __name__ == "__main__":
    sys.exit(main())

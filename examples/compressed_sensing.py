"""Recover 25 nonzeros among 500 unknowns from 200 noisy data, with lam chosen from the data alone."""

import numpy as np
from matplotlib.figure import Figure

import l1ops


def main(out: str = "compressed_sensing.png", small: bool = False) -> None:
    rng = np.random.default_rng(0)
    A, truth = rng.normal(size=(200, 500)) / 200**0.5, np.zeros(500)
    truth[rng.choice(500, 25, replace=False)] = rng.choice([-1, 1], 25) * rng.uniform(0.5, 2, 25)
    y = A @ truth + 0.06 * rng.normal(size=200)

    plain = l1ops.solve(A, y, lam="auto")
    reweighted = l1ops.solve(A, y, lam="auto", reweight=4)
    # Refitting helps only a support with few false entries, which takes a higher lam.
    debiased = l1ops.debias(A, y, l1ops.solve(A, y, lam=4 * plain.lam))
    answers = {"plain": plain.x, "reweighted": reweighted.x, "debiased, from 4 times that lam": debiased}
    print(f"The data ask for lam = {plain.lam:.3g}.")

    figure = Figure(figsize=(13, 8), layout="constrained")
    panels = figure.subplot_mosaic([["0", "0", "scores"], ["1", "1", "path"], ["2", "2", "curve"]])
    for row, (name, x) in enumerate(answers.items()):
        error = np.linalg.norm(x - truth) / np.linalg.norm(truth)
        title = f"{name}: {np.count_nonzero(x)} nonzeros, error {error:.1%}"
        print(title)
        l1ops.plot.signal(x, truth, ax=panels[str(row)]).set(title=title, ylim=(-2.3, 3.3))
        panels[str(row)].legend(loc="upper right", ncols=2, frameon=False)
    grid = l1ops.sweep(A, y, np.geomspace(3, 0.02, 25), select="gcv")
    l1ops.plot.scores(grid, ax=panels["scores"]).set(title="the score of each lam", ylabel="score")
    l1ops.plot.path(grid, ax=panels["path"]).set_title("the coefficients")
    panels["path"].legend([], frameon=False)
    l1ops.plot.trade_off(grid, ax=panels["curve"]).set_title("the trade-off curve")
    figure.savefig(out)


if __name__ == "__main__":
    main()

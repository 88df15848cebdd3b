"""Find a few active brain sources in MEG data, and race four iterations at two lams (Kowalski et al.)."""

import numpy as np
from matplotlib.figure import Figure

import l1ops

METHODS = ("ista", "fista", "as-ista", "as-fista")


def lead_field(sensors: int, dipoles: int, rng: np.random.Generator) -> np.ndarray:
    """The radial field on a helmet of dipoles in the upper half of a conducting sphere, in unit columns."""
    helmet, places = (rng.normal(size=(count, 3)) for count in (sensors, dipoles))
    for points, radius in ((helmet, 0.11), (places, rng.uniform(0.05, 0.085, (dipoles, 1)))):
        points[:, 2] = np.abs(points[:, 2])
        points *= radius / np.linalg.norm(points, axis=1, keepdims=True)
    moments = rng.normal(size=(dipoles, 3))
    gains = helmet @ np.cross(places, moments).T / np.linalg.norm(helmet[:, None] - places, axis=2) ** 3
    return gains / np.linalg.norm(gains, axis=0)


def main(out: str = "meg.png", small: bool = False) -> None:
    rng = np.random.default_rng(0)
    A = lead_field(40, 200, rng) if small else lead_field(151, 5000, rng)
    y = A[:, :8] @ rng.normal(size=(8, 10))  # eight sources over ten samples
    y += rng.normal(0, y.std() * 10 ** (-12 / 20), y.shape)
    largest = l1ops.lam_max(A, y, groups="rows")
    for method in METHODS:  # so that no curve includes compiling
        l1ops.solve(A, y, lam=largest / 2, groups="rows", method=method, tol=0.1)

    figure = Figure(figsize=(11, 4.5), layout="constrained")
    for axes, share in zip(figure.subplots(1, 2, sharey=True), (0.3, 0.03), strict=True):
        runs = [
            l1ops.solve(
                A, y, lam=share * largest, groups="rows", method=method, tol=1e-6,
                record=lambda state: (state.time, state.objective),
                callback=lambda state: state.iteration >= (30 if small else 1000),
            )
            for method in METHODS
        ]  # fmt: skip
        best = min(runs, key=lambda run: run.objective)
        title = f"lam = {share} lam_max: {best.x.any(axis=1).sum()} active dipoles"
        print(title)
        for run in runs:
            standing = f"gap {run.gap:.0e}, objective {run.objective:.6f}"
            print(f"  {run.method:9}{run.status:10}{run.time:5.2f} s, {standing}")
            seconds, objectives = np.transpose(run.history)
            axes.loglog(seconds, np.maximum(objectives / best.objective - 1, 1e-9), label=run.method)
        axes.set(title=title, xlabel="seconds")
    figure.axes[0].set_ylabel("relative excess over the least objective")
    figure.axes[0].legend()
    figure.savefig(out)


if __name__ == "__main__":
    main()

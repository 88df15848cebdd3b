"""The least misfit for each ℓ1 norm under three losses, one of them nonconvex (Vural et al., Figure 2)."""

import numpy as np
from matplotlib.figure import Figure

import l1ops

LOSSES: dict[str, str | l1ops.Loss] = {
    "least squares": "l2",
    "Huber": l1ops.Huber(5e-3),
    "Student's t": l1ops.StudentT(1e-2),
}


def main(out: str = "pareto_curves.png", small: bool = False) -> None:
    rng = np.random.default_rng(0)
    m, n, spikes, points = (24, 48, 3, 6) if small else (256, 1024, 32, 24)
    A, truth = rng.normal(size=(m, n)), rng.normal(size=spikes)
    y = A[:, :spikes] @ truth

    figure = Figure(figsize=(13, 4), layout="constrained")
    for axes, (name, loss) in zip(figure.subplots(1, 3), LOSSES.items(), strict=True):
        curve: list[l1ops.Result] = []
        # Downwards from the exact fit, each from the last: a nonconvex loss then stays in a good valley.
        for tau in np.linspace(0.999 * np.abs(truth).sum(), 0, points):
            curve.append(l1ops.solve(A, y, tau=tau, loss=loss, x0=curve[-1].x if curve else None, tol=1e-3))
        half = l1ops.solve(A, y, sigma=curve[-1].misfit / 2, loss=loss)
        read_off = np.interp(half.misfit, [each.misfit for each in curve], [each.l1_norm for each in curve])
        print(f"{name}: the misfit is halved at the norm {half.l1_norm:.4g} (the curve says {read_off:.4g})")
        l1ops.plot.trade_off(curve, ax=axes, linestyle="-", markersize=3, label="given tau")
        l1ops.plot.trade_off(half, ax=axes, label="given sigma = ρ(y)/2").set_title(name)
    figure.savefig(out)


if __name__ == "__main__":
    main()

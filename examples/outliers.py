"""Recover 20 spikes from 175 data of which five are outliers, under three losses (Vural et al., Figure 3)."""

import numpy as np
from matplotlib.figure import Figure

import l1ops

LOSSES: dict[str, str | l1ops.Loss] = {
    "least squares": "l2",
    "Huber": l1ops.Huber(5e-3),
    "Student's t": l1ops.StudentT(1e-2),
}


def main(out: str = "outliers.png", small: bool = False) -> None:
    rng = np.random.default_rng(0)
    m, n, spikes = (60, 120, 5) if small else (175, 600, 20)
    A = np.linalg.qr(rng.normal(size=(n, m)))[0].T  # a Parseval frame
    truth, errors = np.zeros(n), rng.normal(0, 0.005, m)
    truth[rng.choice(n, spikes, replace=False)] = rng.normal(size=spikes)
    errors[rng.choice(m, 5, replace=False)] += rng.normal(0, 2, 5)
    y = A @ truth + errors

    figure = Figure(figsize=(12, 8), layout="constrained")
    panels = figure.subplots(4, 2, sharex="col", sharey="col")
    l1ops.plot.signal(truth, ax=panels[0, 0], color="0.3").set_title("true signal")
    l1ops.plot.signal(errors, ax=panels[0, 1], color="0.3").set_title("true errors")
    for (left, right), (name, loss) in zip(panels[1:], LOSSES.items(), strict=True):
        # Each loss is told the size of the true errors, as it measures them.
        sigma = np.linalg.norm(errors) if isinstance(loss, str) else loss(errors)
        result = l1ops.solve(A, y, sigma=float(sigma), loss=loss)
        title = f"{name}: error {np.linalg.norm(result.x - truth) / np.linalg.norm(truth):.1%}"
        print(title)
        l1ops.plot.signal(result, truth, ax=left).set_title(title)
        l1ops.plot.signal(result.residual, ax=right).set_title(f"{name}: residual")
    for axes in panels[:-1].flat:
        axes.set_xlabel("")
    figure.savefig(out)


if __name__ == "__main__":
    main()

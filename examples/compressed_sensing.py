"""Recover 10 nonzeros among 100 unknowns from 30 noisy data, with ℓ1 and with ℓ2 (Loris' experiment)."""

import numpy as np
import scipy.optimize
from matplotlib.figure import Figure

import l1ops


def ridge_at(A: np.ndarray, y: np.ndarray, sigma: float) -> np.ndarray:
    """The x of least ℓ2 norm with ‖Ax − y‖ = sigma."""

    def ridge(lam: float) -> np.ndarray:
        return A.T @ np.linalg.solve(A @ A.T + lam * np.eye(len(y)), y)

    return ridge(scipy.optimize.brentq(lambda lam: np.linalg.norm(A @ ridge(lam) - y) - sigma, 0, 1e6))


def main(out: str = "compressed_sensing.png", small: bool = False) -> None:
    rng = np.random.default_rng(0)
    A, truth, noise = rng.normal(size=(30, 100)), np.zeros(100), rng.normal(size=30)
    truth[rng.choice(100, 10, replace=False)] = rng.normal(size=10)
    sigma = 0.03 * float(np.linalg.norm(A @ truth))
    y = A @ truth + noise * sigma / np.linalg.norm(noise)

    found = l1ops.path(A, y)
    sparse = found.at(sigma=sigma)
    print(f"The path has {len(found)} nodes. At the noise level, {sigma:.3f}:")

    figure = Figure(figsize=(11, 7), layout="constrained")
    top, (curve, coefficients) = figure.subplots(2, 2)
    for axes, (name, x) in zip(top, {"ℓ1": sparse, "ℓ2": ridge_at(A, y, sigma)}.items(), strict=True):
        error = np.linalg.norm(x - truth) / np.linalg.norm(truth)
        title = f"{name} penalty: {np.count_nonzero(x)} nonzeros, error {error:.0%}"
        print(title)
        l1ops.plot.signal(x, truth, ax=axes).set_title(title)
    curve.plot(np.abs(sparse).sum(), sigma, "o", color="C3", zorder=3, label="at the noise level")
    l1ops.plot.trade_off(found, ax=curve).set_title("the trade-off curve, with its nodes")
    l1ops.plot.path(found, against="l1_norm", ax=coefficients).set_title("the path")
    figure.savefig(out)


if __name__ == "__main__":
    main()

"""Problems with analysis, ridge, bounds and data weights, for a serial or a distributed set of operators."""

import numpy as np
import pylops

import l1ops

DIMS, SIZE = (7, 4, 12), 336
WAVELET, RNG = np.array([0.3, 1.0, 0.4]), np.random.default_rng(0)
TRUTH = np.kron(RNG.random((1, 2, 3)), np.ones((7, 2, 4))) + 0.5 * (np.arange(7) > 3)[:, None, None]
MATRIX = RNG.normal(size=(120, SIZE)) / 11
VARIED, KNOWN, NOISE = RNG.uniform(0.5, 2, SIZE), RNG.random(SIZE) > 0.2, 0.05 * RNG.normal(size=SIZE)


def blur(dims):
    return pylops.signalprocessing.Convolve1D(dims, WAVELET, offset=1)


def views(rows):
    operator = pylops.MatrixMult(MATRIX[rows])
    operator.dims = DIMS
    return operator


def data(name):
    if name.startswith("views"):
        return MATRIX @ TRUTH.ravel() + NOISE[:120]
    y = blur(DIMS) @ TRUTH.ravel() + NOISE
    return (
        np.round(20 * y).clip(0)
        if name == "counts"
        else np.where(KNOWN, y, np.nan)
        if "missing" in name
        else y
    )


#: From the serial or the distributed Gradient, FirstDerivative and SecondDerivative, to the keywords.
MODELS = {
    "tv": lambda G, D, S: {"lam": 0.05, "analysis": "tv"},
    "weighted tv, sigma": lambda G, D, S: {"sigma": 1.0, "analysis": "tv", "weights": 2.0},
    "gradient, tau": lambda G, D, S: {"tau": 30, "analysis": G(DIMS, kind="backward", sampling=(1, 2, 3))},
    "centred, l1": lambda G, D, S: {"lam": 0.5, "analysis": G(DIMS), "loss": "l1"},
    "edges": lambda G, D, S: {"lam": 0.05, "analysis": G(DIMS, edge=True)},
    "isotropic": lambda G, D, S: {
        "lam": 0.05,
        "analysis": G(DIMS, kind="forward"),
        "groups": np.tile(np.arange(SIZE), 3),
    },
    "list": lambda G, D, S: {
        "lam": 0.05,
        "analysis": [D(DIMS, kind="forward"), "tv"],
        "weights": [VARIED, 0.5],
    },
    "blocky": lambda G, D, S: {"lam": 0.05, "analysis": "tv", "ridge": S(DIMS), "bounds": (0.3, 1.2)},
    "elastic net": lambda G, D, S: {"lam": 0.3, "ridge": 0.2},
    "bounds, sigma": lambda G, D, S: {"sigma": 8.0, "bounds": (VARIED / 10, 1.2)},
    "missing": lambda G, D, S: {"lam": 0.3, "data_weights": VARIED * KNOWN},
    "missing, tv": lambda G, D, S: {
        "lam": 0.3,
        "data_weights": VARIED * KNOWN,
        "analysis": "tv",
        "loss": l1ops.Huber(0.1),
    },
    "counts": lambda G, D, S: {"lam": 0.1, "analysis": "tv", "loss": l1ops.Poisson(), "positive": True},
    "views": lambda G, D, S: {"lam": 0.02, "analysis": "tv", "ridge": pylops.Laplacian(DIMS)},
}


def serial_problem(name):
    def along_first_axis(kind):
        return lambda dims, **options: kind(dims, axis=0, **options)

    kinds = (
        pylops.Gradient,
        along_first_axis(pylops.FirstDerivative),
        along_first_axis(pylops.SecondDerivative),
    )
    keywords = MODELS[name](*kinds)
    for k, each in enumerate(keywords["weights"] if name == "list" else ()):
        keywords["weights"][k] = np.reshape(each, DIMS) if np.ndim(each) else each
    return views(slice(None)) if name.startswith("views") else blur(DIMS), data(name), keywords

"""Seeded problems that the ranks and the tests both build, as dense matrices. Nothing here needs MPI."""

import itertools
from dataclasses import dataclass

import numpy as np
import pylops
import scipy.linalg

import l1ops

M, N = 36, 24
TRACES, SAMPLES, WAVELET = 6, 20, np.array([-0.3, 1.0, 0.4])


class LogCosh(l1ops.Loss):
    convex = True

    def value(self, r):
        return np.sum(np.logaddexp(r, -r) - np.log(2))

    def gradient(self, r):
        return np.tanh(r)


LOSSES = {"l2": "l2", "huber": l1ops.Huber(0.1), "student": l1ops.StudentT(4.0), "l1": "l1", "own": LogCosh()}


def misfit(loss, r):
    r = np.abs(r)
    return {
        "l2": np.linalg.norm(r),
        "huber": np.where(r <= 0.1, r**2 / 0.2, r - 0.05).sum(),
        "student": 4 * np.log1p(r**2 / 4).sum(),
        "l1": r.sum(),
        "own": np.log(np.cosh(r)).sum(),
    }[loss]


@dataclass(frozen=True)
class Case:
    layout: str
    form: str = "lam"
    loss: str = "l2"
    dtype: str = "float64"
    #: Any of: weights, free, positive, groups, warm, empty, columns, real-operator.
    extras: tuple = ()
    method: str = "auto"

    def __str__(self):
        return "-".join([self.layout, self.form, self.loss, self.dtype, *self.extras, self.method])

    def noise(self, seed, *shape, real=False):
        values = np.random.default_rng(seed).standard_normal((2, *shape))
        if real or "complex" not in self.dtype:
            return values[0].astype(np.finfo(self.dtype).dtype)
        return (values[0] + 1j * values[1]).astype(self.dtype)

    def blocks(self, seed=0, m=M, n=N):
        """Six diagonal blocks, which the ranks share out unevenly."""
        real = "real-operator" in self.extras
        return [
            self.noise(seed + k, m // 6, n // 6, real=real) / 4 + np.eye(m // 6, n // 6, dtype="f")
            for k in range(6)
        ]

    def dense(self):
        return self.noise(7, M, N, real="real-operator" in self.extras) / 6

    def matrix(self):
        diagonal, square = (scipy.linalg.block_diag(*each) for each in (self.blocks(), self.blocks(20, M, M)))
        dense, eye = self.dense(), np.eye(M)
        lines = pylops.signalprocessing.Convolve1D((TRACES, SAMPLES), WAVELET, offset=1)
        return {
            "vstack": lambda: dense,
            "hstack": lambda: dense,
            "blockdiag": lambda: diagonal,
            "product": lambda: square @ dense,
            "gram": lambda: dense.conj().T @ diagonal,
            "algebra": lambda: (2 * square.conj() - square.T / 2) @ diagonal,
            "wrapped": lambda: dense[:, ::-1],
            "derivative": lambda: (eye + pylops.FirstDerivative((12, 3), axis=0).todense()) @ diagonal,
            "subclass": lambda: diagonal,
            "fredholm": lambda: diagonal,
            "power": lambda: square @ square,
            "lines": lambda: 2 * lines.todense(),
        }[self.layout]()

    def data(self):
        A, extra = self.matrix(), (2,) * ("columns" in self.extras)
        x = self.noise(8, A.shape[1], *extra)
        x[np.arange(len(x)) % 4 > 0] = 0
        return (A @ x + self.noise(9, A.shape[0], *extra) / 20).astype(self.dtype)

    def options(self):
        n, y = self.matrix().shape[1], self.data()
        value = {"lam": 0.1 if self.loss == "l2" else 0.5, "tau": 2.0, "sigma": 0.4 * misfit(self.loss, y)}
        options = {self.form: float(value[self.form]), "loss": LOSSES[self.loss], "tol": 1e-3}
        if {"weights", "free"} & set(self.extras):
            options["weights"] = np.linspace(0.5, 2, n)
            options["weights"][:2] *= "free" not in self.extras  # so only one rank has unpenalised entries
        if "groups" in self.extras:
            options["groups"] = np.arange(n) // 3
        if "warm" in self.extras:
            options["x0"] = self.noise(10, n)
        return options | {"positive": "positive" in self.extras}

    def size(self, x):
        if "groups" in self.extras:
            return np.linalg.norm(x.reshape(-1, 3), axis=1).sum()
        return np.sum(self.options().get("weights", 1) * np.abs(x))

    def objective(self, x):
        fit = misfit(self.loss, self.data() - self.matrix() @ x)
        if self.form == "lam":
            return (fit**2 / 2 if self.loss == "l2" else fit) + self.options()["lam"] * self.size(x)
        return fit if self.form == "tau" else self.size(x)


STACKS, FORMS = ("vstack", "hstack", "blockdiag"), ("lam", "tau", "sigma")
CASES = [
    *itertools.starmap(Case, itertools.product(STACKS, FORMS, ("l2", "huber", "student", "l1"))),
    *(Case(layout, form, dtype="complex128") for layout, form in zip(STACKS, FORMS, strict=True)),
    *(Case(layout, form, extras=("empty", "weights")) for layout in STACKS for form in FORMS),
    *(Case(layout, form, extras=("free",)) for layout, form in zip(STACKS, FORMS[::-1], strict=True)),
    *(Case(layout, dtype="complex128") for layout in ("product", "gram", "algebra", "fredholm")),
    *(Case(layout, "tau") for layout in ("product", "wrapped", "derivative", "subclass", "power")),
    *(Case("lines", form, method="working-set") for form in FORMS),
    *(Case("blockdiag", "tau", method=name) for name in ("spg", "projected-landweber", "primal-dual")),
    Case("hstack", "tau", method="adaptive-steepest-descent"),
    Case("hstack", method="ista"),
    Case("lines", extras=("free", "positive")),
    Case("blockdiag", "sigma", "l1", "complex128", ("empty",)),
    Case("blockdiag", "tau", "huber", "complex128", ("weights", "real-operator")),
    Case("blockdiag", "lam", "own", extras=("empty", "free")),
    Case("blockdiag", "tau", extras=("positive", "warm")),
    Case("hstack", "sigma", extras=("warm",)),
    Case("blockdiag", extras=("columns",)),
    Case("vstack", extras=("columns",)),
    Case("vstack", "tau", extras=("groups",)),
    Case("vstack", "sigma", dtype="float32"),
    Case("hstack", "tau", dtype="float32", extras=("empty", "warm")),
]

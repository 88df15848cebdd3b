"""The problems of `mpi_models` on several ranks, with A split in another way than the derivatives are."""

import itertools

import numpy as np
import pylops
from job_operators import WORLD
from mpi_models import DIMS, MODELS, blur, data, views
from pylops_mpi import MPIBlockDiag, MPIFirstDerivative, MPIGradient, MPISecondDerivative, MPIVStack

import l1ops


def slabs(dims=DIMS):
    first, last = {1: [0, 7], 2: [0, 2, 7], 3: [0, 4, 5, 7]}[WORLD.size][WORLD.rank : WORLD.rank + 2]
    return MPIBlockDiag([blur((last - first, *dims[1:]))])


def solved_model(name):
    A = (
        MPIVStack([views(np.array_split(np.arange(120), WORLD.size)[WORLD.rank])])
        if name == "views"
        else slabs()
    )
    y, keywords = data(name), MODELS[name](MPIGradient, MPIFirstDerivative, MPISecondDerivative)
    result = l1ops.solve(A, y, tol=1e-3, **keywords)
    duals = {each: getattr(result, each) for each in ("dual", "analysis_dual", "ridge_dual")}
    figures = {each: getattr(result, each) for each in ("status", "objective", "lower_bound", "method")}
    figures["rechecked"] = l1ops.certify(A, y, result.x, **keywords, **duals, tol=1e-3).gap
    figures["top"] = l1ops.lam_max(A, y, analysis="tv") if name == "tv" else None
    return figures | {"x": result.x.asarray().tolist()}


def derivatives_agree():
    """With PyLops', also where some ranks have no slab; and their solver inverts DᴴD."""
    for dims, kind in itertools.product([(7, 4, 12), (2, 168), (336,)], ["forward", "backward", "centered"]):
        ours = l1ops.as_operator(slabs())._beside(MPIGradient(dims, kind=kind), "D", False)
        theirs, x = pylops.Gradient(dims, kind=kind), np.sin(np.arange(336.0) ** 2)
        image = ours.matvec(ours.x_space.local(x))
        gram = ours.rmatvec(image)
        yield np.allclose(image, ours.y_space.local(theirs.matvec(x)))
        yield np.allclose(gram, ours.x_space.local(theirs.rmatvec(theirs.matvec(x))))
        yield (solve := ours.gram_solver()) is None or np.allclose(
            ours.rmatvec(ours.matvec(solve(gram))), gram
        )

"""What each rank runs: every case and scene, with its findings written to the folder given."""

import json
import os
import sys
import warnings
from pathlib import Path

import numpy as np
from job_models import solved_model
from job_operators import WORLD, data, operator
from job_scenes import SCENES, stuck_in_foreign_code
from mpi_models import MODELS
from mpi_problems import CASES
from pylops_mpi import DistributedArray

import l1ops


def solved(case):
    y, options = data(case), case.options()
    before = y.local_array.copy()
    result = l1ops.solve(operator(case), y, method=case.method, **options)
    assert isinstance(result.x, DistributedArray)
    assert np.array_equal(before, y.local_array)
    x, residual = result.x.asarray(), result.residual.asarray()
    figures = {
        name: getattr(result, name) for name in ("status", "gap", "objective", "iterations", "products")
    }
    if result.dual is not None:
        options.pop("x0", None)
        figures["rechecked"] = l1ops.certify(
            operator(case), y, result.x, dual=result.dual, max_time=60, **options
        ).gap
    return figures | {
        "x": [x.real.tolist(), x.imag.tolist()],
        "residual": [residual.real.tolist(), residual.imag.tolist()],
        "dtype": str(x.dtype),
        "partition": result.x.partition.name,
    }


def plain(value):
    return value.item() if isinstance(value, np.generic) else type(value).__name__


def outcome(run, *given):
    try:
        return {"value": run(*given)}
    except Exception as error:
        return {"error": f"{type(error).__name__}: {error}"}


if __name__ == "__main__":
    warnings.simplefilter("error")
    warnings.simplefilter("ignore", l1ops.ConvergenceWarning)
    # The scenes come first, so the cases also show that the ranks are still in step after every failure.
    found = {name: outcome(scene) for name, scene in SCENES.items()}
    found |= {str(case): outcome(solved, case) for case in CASES}
    found |= {name: outcome(solved_model, name) for name in MODELS}
    Path(sys.argv[1], f"{WORLD.rank}.json").write_text(json.dumps(found, default=plain))
    WORLD.Barrier()
    if WORLD.size == 2:  # this ends the job, so it comes last
        os.environ["L1OPS_MPI_PATIENCE"] = "0.5"
        stuck_in_foreign_code()

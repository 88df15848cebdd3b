"""Real mpiexec jobs. Each size of job runs once, and the tests read what its ranks wrote."""

import fcntl
import functools
import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.linalg
from mpi_models import MODELS, serial_problem
from mpi_problems import CASES, Case, M, N, misfit

import l1ops

SECONDS = 240  # enough to compile every kernel on a busy machine
any_ranks = pytest.mark.parametrize("ranks", [1, 2, 3])
several_ranks = pytest.mark.parametrize("ranks", [2, 3])


def launch(ranks, folder):
    mpiexec = shutil.which(
        "mpiexec", path=os.pathsep.join([str(Path(sys.executable).parent), *os.get_exec_path()])
    )
    assert mpiexec, "these tests need mpiexec: pip install mpich"
    script = Path(__file__).with_name("job_main.py")
    command = [mpiexec, "-n", str(ranks), sys.executable, "-m", "mpi4py", script, folder]
    # There are more ranks than cores, so one that waits must sleep and not spin.
    settings = {
        "OMP_NUM_THREADS": "1",
        "OPENBLAS_NUM_THREADS": "1",
        "MPIEXEC_TIMEOUT": str(SECONDS),
        "MPIR_CVAR_ENABLE_HEAVY_YIELD": "1",
        "MPIR_CVAR_POLLS_BEFORE_YIELD": "100",
    }
    with open(folder / "output", "w") as output:
        done = subprocess.run(
            command,
            env=os.environ | settings,
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            timeout=SECONDS + 10,
        )
    (folder / "code").write_text(str(done.returncode))


@pytest.fixture(scope="session")
def job(tmp_path_factory):
    base = tmp_path_factory.getbasetemp()
    base = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base  # shared by the workers

    @functools.cache
    def finished(ranks):
        folder = base / f"mpi-{ranks}"
        with open(base / "mpi.lock", "w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not folder.exists():
                folder.mkdir()
                launch(ranks, folder)
        output, files = (folder / "output").read_text(), sorted(folder.glob("*.json"))
        assert len(files) == ranks, output
        return [json.loads(file.read_text()) for file in files], int((folder / "code").read_text()), output

    return finished


@pytest.fixture
def seen(job, ranks):
    """What each rank got from a case or a scene: its values, or its errors."""

    def read(name, kind="value"):
        outcomes = [found[name] for found in job(ranks)[0]]
        assert all(kind in outcome for outcome in outcomes), outcomes
        return [outcome[kind] for outcome in outcomes]

    return read


@functools.cache
def serial(case):
    return l1ops.solve(case.matrix(), case.data(), **case.options() | {"tol": 1e-4})


@any_ranks
@pytest.mark.parametrize("case", CASES, ids=str)
def test_matches_the_serial_solve(seen, case):
    first, *others = seen(str(case))
    assert all(other == first for other in others)
    x, residual = (np.array(first[name][0]) + 1j * np.array(first[name][1]) for name in ("x", "residual"))
    options, reference = case.options(), serial(case)
    assert (first["status"], first["dtype"]) == ("converged", case.dtype)
    assert first["partition"] == ("BROADCAST" if is_whole(case) else "SCATTER")
    np.testing.assert_allclose(residual, case.data() - case.matrix() @ x, atol=1e-5)
    assert first["objective"] == pytest.approx(case.objective(x), rel=1e-5)
    assert first["objective"] == pytest.approx(reference.objective, rel=options["tol"])
    assert case.size(x) <= options.get("tau", np.inf) * (1 + 1e-9)
    assert misfit(case.loss, residual) <= options.get("sigma", np.inf) * (1 + options["tol"])
    if case.loss == "student":
        assert first["gap"] is None
    else:  # the bound is global: it lies under what the serial solve reached
        assert first["gap"] <= options["tol"] and first["rechecked"] <= first["gap"] + 1e-6
        assert first["objective"] * (1 - first["gap"]) <= reference.objective * (1 + 2e-4)


@functools.cache
def serial_model(name):
    A, y, keywords = serial_problem(name)
    return l1ops.solve(A, y, tol=1e-4, **keywords)


@any_ranks
@pytest.mark.parametrize("name", MODELS)
def test_the_open_model_matches_the_serial_solve(seen, name):
    first, *others = seen(name)
    (A, y, keywords), reference = serial_problem(name), serial_model(name)
    assert all(other == first for other in others) and first["status"] == "converged"
    assert (
        first["objective"] == pytest.approx(reference.objective, rel=1.1e-3) and first["rechecked"] <= 1.01e-3
    )
    assert first["lower_bound"] <= reference.objective * (1 + 1e-12 + 1e-3 * ("sigma" in keywords))
    assert l1ops.certify(A, y, first["x"], max_time=0, **keywords).objective == pytest.approx(
        first["objective"]
    )
    assert first["top"] is None or first["top"] == pytest.approx(l1ops.lam_max(A, y, analysis="tv"), rel=3e-3)
    assert name not in ("elastic net", "missing") or first["method"] == "working-set"


@any_ranks
def test_derivatives_are_those_of_pylops(seen):
    assert all(map(all, seen("derivatives")))


@any_ranks
def test_a_filter_between_halos_is_undone(seen):
    assert max(seen("halo")) < 1e-3


def is_whole(case):
    return case.layout in ("vstack", "product", "wrapped", "fredholm")


@several_ranks
@pytest.mark.parametrize(
    ("scene", "status", "iterations"),
    [
        ("callback stops", "stopped", 4),
        ("max_iter", "max_iter", 3),
        ("max_time", "max_time", 0),
        ("zero data", "converged", 0),
    ],
)
def test_one_rank_ends_the_run_for_all(seen, ranks, scene, status, iterations):
    assert seen(scene) == [[status, iterations]] * ranks


@any_ranks
def test_sigma_out_of_reach(seen):
    assert {status for status, _ in seen("infeasible")} == {"infeasible"}


@several_ranks
@pytest.mark.parametrize(
    "scene",
    [
        "callback raises",
        "probe raises",
        "probe raises in lam_max",
        "matvec raises",
        "matvec raises before a sum",
        "rmatvec raises before a sum",
        "loss raises",
        "gradient raises",
    ],
)
def test_an_exception_on_one_rank_reaches_all(seen, ranks, scene):
    *others, own = seen(scene, "error")
    assert own == "KeyError: 'broken'"
    assert set(others) == {f"RuntimeError: KeyError on rank {ranks - 1}: 'broken'"}


@several_ranks
@pytest.mark.parametrize(
    ("scene", "pattern"),
    [
        ("callback is no function", "ValueError: .*callback must be a function"),
        ("matvec gives NaN", "ValueError: .*returned NaN or infinity from its matvec"),
        ("rmatvec gives NaN", "ValueError: .*returned NaN or infinity from its rmatvec"),
        ("wrong adjoint", "ValueError: .*fails the dot test"),
        ("NaN in y", "ValueError: .*y contains NaN"),
        ("NaN in a copy of y", "ValueError: .*y contains NaN"),
        ("NaN in x0", "ValueError: .*x0 contains NaN"),
        ("negative weight", "ValueError: .*weights must be real and not negative"),
        ("negative lam", "ValueError: .*lam must be finite and not negative"),
        ("short y", "ValueError: y has the local shapes .* 36 entries"),
        ("lam differs", "ValueError: lam must be the same on every rank, but is 2.0 on rank 0 and 1.0"),
        ("tol differs", "ValueError: tol must be the same"),
        ("loss differs", "ValueError: loss must be the same"),
        ("method differs", "ValueError: method must be the same"),
        ("x0 on one rank", "ValueError: x0 must be the same"),
        ("copies differ", "ValueError: the checksum of y must be the same"),
        (
            "scattered for copies",
            "ValueError: y is scattered, but A needs it with partition=Partition.BROADCAST",
        ),
        ("different calls", "RuntimeError: the ranks are out of step"),
        ("homotopy", 'Unsupported.*needs columns: use method="fista"'),
        ("working-set", 'Unsupported.*columns: use method="fista"'),
        ("as-fista", 'Unsupported.*needs columns: use method="fista"'),
        ("path", "Unsupported.*needs columns: use solve"),
        ("matching pursuit", "Unsupported.*needs columns: use solve"),
        ("analysis", "Unsupported.*use the pylops-mpi operator"),
        ("scattered analysis", "Unsupported.*use the serial PyLops operator"),
        ("groups across ranks", "Unsupported.*its own range of labels"),
        ("empty box", "ValueError.*no room for x"),
        ("scattered groups", "Unsupported.*groups on a scattered x"),
        ("stacked", "Unsupported.*MPIStackedVStack acts on stacks"),
        ("mask", "Unsupported.*has a mask"),
        ("unfit factors", "Unsupported.*two factors of A do not fit"),
    ],
)
def test_every_rank_names_the_cause(seen, scene, pattern):
    for error in seen(scene, "error"):
        assert re.match(pattern, error), error


@pytest.mark.parametrize("ranks", [1, 3])
def test_the_job_ends_cleanly(job, ranks):
    assert job(ranks)[1] == 0, job(ranks)[2]


def test_ranks_stuck_in_foreign_code_are_aborted(job):
    _, code, output = job(2)
    assert code != 0
    assert "KeyError: 'broken'" in output
    assert "rank 1 failed, and the other ranks did not answer within 0.5 s" in output


@several_ranks
def test_one_rank_alone_may_read_the_state(seen):
    *others, [own] = seen("lone reader")
    assert own[:3] == [[N], [M], [N]]
    assert not any(others)


@several_ranks
def test_only_rank_0_shows_progress_and_warns(seen, ranks):
    assert seen("shown") == [[True, ["ConvergenceWarning"]]] + [[False, []]] * (ranks - 1)


@several_ranks
def test_an_iteration_has_few_rounds(seen):
    assert 2 <= seen("rounds for lam")[0] <= 2.5
    assert 2 <= seen("rounds for tau")[0] <= 6


@any_ranks
def test_groups_of_ranks_solve_separate_problems(seen):
    assert all(seen("separate groups"))


@several_ranks
def test_y_shows_the_split_of_a_black_box(seen):
    for refusal, x in seen("particular split"):
        assert "l1ops_mpi.adapt(A, y)" in refusal
        np.testing.assert_allclose(x, np.ones(M), rtol=1e-5)  # (3·2 − 2) / 2²


@several_ranks
def test_types_may_differ_between_ranks(seen, ranks):
    case = Case("blockdiag")  # turning columns by a phase leaves the optimum where it is
    expected = l1ops.solve(scipy.linalg.block_diag(*case.blocks()), case.data(), lam=0.1).objective
    assert seen("mixed types") == [["converged", pytest.approx(expected, rel=1e-4)]] * ranks


@any_ranks
def test_one_rank_alone_may_refuse_complex_data(seen, ranks):
    # The transform is unitary, and y has the one coefficient √8.
    assert seen("real range") == [["converged", pytest.approx(8**0.5 - 0.5, rel=1e-4)]] * ranks


@any_ranks
def test_lam_max_and_certify_are_global(seen):
    case = Case("blockdiag")
    best = serial(case)
    for highest, good, gap_of_half in seen("judged"):
        assert highest == pytest.approx(np.abs(case.matrix().T @ case.data()).max())
        assert good
        assert gap_of_half == pytest.approx(1 - best.objective / case.objective(best.x / 2), abs=1e-2)


@any_ranks
def test_solves_share_one_communicator(seen):
    assert set(seen("many solves")) == {1}


@any_ranks
def test_long_reductions_keep_nan(seen, ranks):
    for found in seen("reduced"):
        np.testing.assert_array_equal(
            found, [*(ranks * np.arange(30) + sum(range(ranks))), *[-1] * 7, np.nan]
        )


@several_ranks
def test_copies_that_round_apart_stay_in_step(seen, ranks):
    first = seen("drifting copies")[0]
    assert seen("drifting copies") == [first] * ranks
    assert first[::2] == ["converged", pytest.approx(serial(Case("vstack", "sigma")).objective, rel=1e-3)]


@any_ranks
def test_vectors_move_between_any_two_splits(seen, ranks):
    assert seen("dealt again") == [[True] * 25] * ranks


@any_ranks
def test_lam_is_chosen_swept_and_debiased_as_in_one_process(seen, ranks):
    assert seen("choosing") == [[True] * 10] * ranks


@several_ranks
def test_the_example_does_not_depend_on_the_ranks(job, seen):
    (printed, has_picture), *others = seen("example")
    alone = job(1)[0][0]["example"]["value"][0]
    ours, theirs = (float(re.search(r"converged.*objective=([\d.]+)", text)[1]) for text in (printed, alone))
    assert ours == pytest.approx(theirs, rel=1e-4)
    assert has_picture
    assert all(other == ["", False] for other in others)


def test_other_operators_do_not_start_mpi():
    script = (
        "import sys, l1ops, pylops; l1ops.as_operator(pylops.Identity(3));"
        "print([name in sys.modules for name in ('l1ops_mpi', 'mpi4py', 'pylops_mpi')])"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=SECONDS)
    assert done.stdout.strip() == "[True, False, False]", done.stderr

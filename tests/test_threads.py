"""One solve on several cores: how many it takes, and that the answer does not depend on it."""

import multiprocessing
import os
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pylops
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal

import l1ops
from l1ops.kernels import cores, threads

IMAGE = np.random.default_rng(0).normal(size=(70, 72)).cumsum(axis=0)
BLUR = l1ops.Convolution(IMAGE.shape, np.random.default_rng(1).random((3, 5)) / 7)
CASES = {
    "wavelets": (BLUR @ l1ops.Wavelet(IMAGE.shape, "db2", 2).H, IMAGE, {}),
    "complex": (pylops.signalprocessing.FFT2D(IMAGE.shape, nffts=(80, 80)).H, IMAGE * (1 + 2j), {}),
    "one long line": (
        l1ops.Convolution(5040, [1, 2, 1]) @ l1ops.Wavelet(5040, "db2", 2).H,
        IMAGE.ravel(),
        {},
    ),
    "sparse": (scipy.sparse.random(700, 900, 0.3, random_state=2), IMAGE.ravel()[:700], {"method": "fista"}),
    "tv": (BLUR, IMAGE, {"analysis": "tv"}),
    "laplacian": (BLUR, IMAGE, {"analysis": pylops.Laplacian(IMAGE.shape)}),
}


def stopped(name):
    A, y, options = CASES[name]
    return l1ops.solve(A, y, lam=0.5, callback=lambda state: state.iteration >= 12, **options).x


@pytest.fixture
def small_pieces(monkeypatch):
    monkeypatch.setattr(threads, "LEAST_PIECE", 300)
    return lambda count: monkeypatch.setattr(threads, "core_count", lambda: count)


@pytest.mark.parametrize("name", CASES)
def test_the_answer_is_the_same_on_any_number_of_threads(name, request):
    whole, use = stopped(name), request.getfixturevalue("small_pieces")
    use(1)
    alone = stopped(name)
    use(3)
    assert_array_equal(stopped(name), alone)
    assert_allclose(alone, whole, atol=1e-3 * np.abs(whole).max())


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_threaded_and_forked_callers_share_or_restart_the_helpers(small_pieces):
    small_pieces(2)
    expected = stopped("wavelets")
    with ThreadPoolExecutor(3) as pool:
        found = list(pool.map(stopped, ["wavelets"] * 3))
    with multiprocessing.get_context("fork").Pool(1) as pool:
        found.append(pool.apply_async(stopped, ["wavelets"]).get(60))
    for x in found:
        assert_array_equal(x, expected)


def test_pieces_run_side_by_side_and_their_errors_reach_the_caller(small_pieces):
    small_pieces(2)
    meeting = threading.Barrier(2)
    assert threads.in_pieces(lambda *span: (meeting.wait(30), span)[1], 10, 600) == [(0, 5), (5, 10)]
    with pytest.raises(ZeroDivisionError):
        threads.in_pieces(lambda start, _: 1 / (start - 5), 10, 600)


@pytest.mark.parametrize(
    ("variables", "quota", "expected"),
    [
        ({}, np.inf, 8),
        ({}, 2.5, 2),
        ({}, 0.2, 1),
        ({"OMP_NUM_THREADS": "3,2", "NUMBA_NUM_THREADS": "5"}, np.inf, 3),
        ({"NUMBA_NUM_THREADS": "5", "OMP_NUM_THREADS": "many"}, np.inf, 5),
        ({"OMP_NUM_THREADS": "64"}, np.inf, 8),
        ({"MPI_LOCALNRANKS": "16"}, np.inf, 1),
        ({"OMPI_COMM_WORLD_LOCAL_SIZE": "4"}, np.inf, 2),
        ({"SLURM_STEP_TASKS_PER_NODE": "2(x3)"}, 4, 2),
    ],
)
def test_core_count_obeys_the_least_limit(variables, quota, expected, monkeypatch):
    monkeypatch.setattr(os, "environ", variables)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(8), raising=False)
    monkeypatch.setattr(cores, "container_quota", lambda: quota)
    assert cores.core_count() == expected


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ({}, np.inf),
        ({"cpu.max": "max 100000\n"}, np.inf),
        ({"job/cpu.max": "150000 100000\n", "job/step/cpu.max": "max 100000\n"}, 1.5),
        ({"cpu/cpu.cfs_quota_us": "300000\n", "cpu/cpu.cfs_period_us": "100000\n"}, 3),
        ({"cpu/cpu.cfs_quota_us": "-1\n", "cpu/cpu.cfs_period_us": "100000\n"}, np.inf),
    ],
)
def test_the_quota_is_read_from_either_version_of_control_groups(files, expected, tmp_path):
    for name, text in (files | {"membership": "0::/job/step\n"}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert cores.container_quota(tmp_path, tmp_path / "membership") == expected

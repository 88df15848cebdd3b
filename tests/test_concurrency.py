"""Threads, forked workers, pickles, Ctrl-C, and numba with nowhere to write."""

import gc
import multiprocessing
import os
import pickle
import shutil
import signal
import subprocess
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pylops
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal
from oracles import black_box, sparse_problem

import l1ops

A, y = sparse_problem(np.random.default_rng(0), 40, 1700, 4)
IMAGE = np.random.default_rng(0).normal(size=(24, 16))
KERNEL = np.array([0.2, 1.0, 0.3])


def operators():
    blur = l1ops.Convolution(IMAGE.shape, np.outer(KERNEL, KERNEL))
    return {
        "dense": (l1ops.as_operator(A), y),
        "sparse": (l1ops.as_operator(scipy.sparse.csr_array(A)), y),
        "black box": (l1ops.as_operator(black_box(A)), y),
        "blur": (blur, IMAGE),
        "wavelet": (blur @ l1ops.Wavelet(IMAGE.shape, "db2", 2).H, IMAGE),
        "traces": (
            l1ops.as_operator(pylops.signalprocessing.Convolve1D(IMAGE.shape, KERNEL, 1, axis=0)),
            IMAGE,
        ),
    }


def answers(operator, data):
    lam = l1ops.lam_max(operator, data) * 0.6
    return [
        l1ops.solve(operator, data, lam=lam).x,
        l1ops.solve(operator, np.stack([data, -data], axis=-1), lam=lam, method="fista").x,
        l1ops.solve(operator, data, sigma=0.8 * np.linalg.norm(data)).x,
        l1ops.path(operator, data, max_nonzero=4).x,
    ]


@pytest.mark.parametrize("name", operators())
def test_threads_that_share_an_operator_agree_with_one_thread(name):
    expected, shared = answers(*operators()[name]), operators()[name]
    with ThreadPoolExecutor(4) as pool:
        for found in pool.map(lambda _: answers(*shared), range(4)):
            np.testing.assert_equal(found, expected)


def test_overlapping_solves_leave_the_warning_filters_alone():
    """The second solve starts inside the first one's first product, and outlasts it."""
    first_in, second_in, first_done = (threading.Event() for _ in range(3))

    def solve(arrived, proceed):
        def adjoint(r):
            arrived.set()
            assert proceed.wait(60)
            return r

        l1ops.solve(pylops.FunctionOperator(np.copy, adjoint, 2, 2), [1, 2], lam=1)

    before = list(warnings.filters)
    with ThreadPoolExecutor(2) as pool:
        first = pool.submit(solve, first_in, second_in)
        assert first_in.wait(60)
        second = pool.submit(solve, second_in, first_done)
        first.result()
        first_done.set()
        second.result()
    assert warnings.filters == before


def test_a_black_box_is_called_from_one_thread_only():
    threads = set()

    def forward(x):
        threads.add(threading.get_ident())
        return A @ x

    l1ops.solve(pylops.FunctionOperator(forward, A.T.dot, *A.shape), np.c_[y, y, y], lam=0.5)
    assert threads == {threading.get_ident()}


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_worker_agrees_with_a_parent_that_has_used_threads():
    shared, context = operators().values(), multiprocessing.get_context("fork")
    expected, (receiver, sender) = [answers(*given) for given in shared], context.Pipe(False)
    worker = context.Process(target=lambda: sender.send([answers(*given) for given in shared]), daemon=True)
    worker.start()
    assert receiver.poll(120)
    np.testing.assert_equal(receiver.recv(), expected)
    worker.join()


def copied(value):
    return pickle.loads(pickle.dumps(value))


@pytest.mark.parametrize("name", operators())
def test_operators_results_and_paths_survive_a_pickle(name):
    operator, data = operators()[name]
    result = l1ops.solve(operator, data, lam=0.5, record=lambda state: state.gap)
    assert_array_equal(l1ops.solve(copied(operator), data, lam=0.5).x, l1ops.solve(operator, data, lam=0.5).x)
    np.testing.assert_equal(vars(copied(result)), vars(result))
    for loss in "l2", "l1":
        found = l1ops.path(operator, data, loss=loss, max_nonzero=3)
        assert copied(found).verify() and repr(copied(found)) == repr(found)
        assert_array_equal(copied(found).xs.toarray(), found.xs.toarray())


def test_exact_paths_and_options_survive_a_pickle():
    found = l1ops.path([[1, 2], [3, 1]], [1, 2], exact=True, equality=([1, 1], 1))
    assert copied(found).verify() and copied(found).xs.tolist() == found.xs.tolist()
    for value in l1ops.Huber(1), l1ops.methods.LevelSet(inner=l1ops.methods.Spg(3)), found.verify():
        assert copied(value) == value


def test_a_path_on_lambdas_keeps_its_nodes():
    found = l1ops.path(pylops.FunctionOperator(lambda x: A @ x, lambda r: A.T @ r, *A.shape), y, lam=0.5)
    assert_array_equal(copied(found).at(0.6), found.at(0.6))
    with pytest.raises(ValueError, match="pickled"):
        copied(found).verify()


@pytest.mark.parametrize("run", [l1ops.solve, l1ops.path])
def test_a_history_of_states_survives_a_pickle(run):
    for state in copied(run(A, y, lam=0.5, record=lambda state: state)).history:
        assert_allclose(state.remainder, A.T @ (y - A @ state.x), atol=1e-10)
        assert state.lam >= 0.5 and state.objective > 0 and state.support.size == np.count_nonzero(state.x)


class Interrupting(l1ops.Operator):
    """Raises a real Ctrl-C at its tenth adjoint product."""

    thread_safe = True

    def __init__(self):
        super().__init__(dtype=float, shape=A.shape)
        self.calls, self.lock = 0, threading.Lock()

    def _matvec(self, x):
        return A @ x

    def _rmatvec(self, r):
        with self.lock:
            self.calls += 1
            if self.calls == 10:
                signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        return A.T @ r

    def columns(self, indices):
        return A[:, indices]


@pytest.mark.skipif(not hasattr(signal, "pthread_kill"), reason="needs POSIX signals")
@pytest.mark.parametrize("columns", [1, 50])
@pytest.mark.parametrize(
    "options",
    [
        {"lam": 1e-6, "method": name}
        for name in ("homotopy", "fista", "as-fista", "working-set", "primal-dual", "interior-point")
    ]
    + [{"sigma": 1e-6, "method": "level-set"}, {"tau": 9, "method": "spg"}, {"lam": 0.1, "loss": "l1"}],
    ids=str,
)
def test_ctrl_c_ends_the_run_and_its_threads(options, columns):
    before, handler = set(threading.enumerate()), signal.signal(signal.SIGINT, signal.default_int_handler)
    gc.disable()  # an interrupt that lands in a callback of the collector is lost
    try:
        with pytest.raises(KeyboardInterrupt):
            l1ops.solve(Interrupting(), np.tile(y, (columns, 1)).T, tol=1e-12, **options)
    finally:
        gc.enable()
        signal.signal(signal.SIGINT, handler)
    for thread in filter(threading.Thread.is_alive, set(threading.enumerate()) - before):
        thread.join(60)
        assert not thread.is_alive()


def test_kernels_work_where_no_cache_can_be_written(tmp_path):
    package = shutil.copytree(
        Path(l1ops.__file__).parent, tmp_path / "l1ops", ignore=shutil.ignore_patterns("__pycache__")
    )
    # A file in the place of each cache folder stops even the superuser.
    (blocked := package / "kernels" / "__pycache__").touch()
    homes = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(blocked))
    script = "import l1ops; print(l1ops.__file__, l1ops.soft_threshold([3.0, -1.0], 2))"
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, env=os.environ | homes, capture_output=True, text=True
    )
    assert done.stdout.strip() == f"{package / '__init__.py'} [1. 0.]", done.stderr
    assert not list(tmp_path.rglob("*.nbi"))


def test_a_change_to_one_kernel_reaches_its_callers_and_a_damaged_cache_is_a_miss(tmp_path):
    kernels = (
        shutil.copytree(
            Path(l1ops.__file__).parent, tmp_path / "l1ops", ignore=shutil.ignore_patterns("__pycache__")
        )
        / "kernels"
    )
    head = "from l1ops.kernels.jit import kernel\n"
    (kernels / "caller.py").write_text(head + "from .callee import inner\nouter = kernel(lambda: inner())\n")

    def outer(value):
        (kernels / "callee.py").write_text(f"{head}inner = kernel(lambda: {value})\n")
        script = "from l1ops.kernels.caller import outer; print(outer(), len(outer.stats.cache_hits))"
        return subprocess.run(
            [sys.executable, "-Bc", script], cwd=tmp_path, capture_output=True, text=True
        ).stdout

    assert [outer(1), outer(22)] == ["1 0\n", "22 0\n"]
    for index in tmp_path.rglob("*.nbi"):
        index.write_bytes(b"")
    assert outer(22) == "22 0\n"
    script = "from l1ops.kernels.caller import outer; outer(); print(len(outer.stats.cache_hits))"
    assert subprocess.check_output([sys.executable, "-Bc", script], cwd=tmp_path, text=True) == "1\n"

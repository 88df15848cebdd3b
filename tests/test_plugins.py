import os
import re
import runpy
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pandas
import pylops
import pytest

import l1ops
from l1ops.cli import main
from l1ops.operators import registry

ROOT = Path(__file__).parents[1]


@pytest.fixture(scope="module")
def guide(tmp_path_factory):
    """The files of docs/plugins.md, and the folder into which pip has installed them."""
    source, site = tmp_path_factory.mktemp("l1ops-steps"), tmp_path_factory.mktemp("site")
    page = (ROOT / "docs" / "plugins.md").read_text(encoding="utf-8")
    for name, text in re.findall(r"^`([\w.]+)`:\n\n```\w+\n(.*?)^```", page, re.M | re.S):
        (source / name).write_text(text, encoding="utf-8")
    offline = ["--no-index", "--no-build-isolation", "--no-deps", "--no-cache-dir"]
    pip = [sys.executable, "-m", "pip", "--disable-pip-version-check", "install", *offline]
    done = subprocess.run([*pip, "--target", site, source], capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stdout + done.stderr
    return source, site


@pytest.fixture
def steps(guide, monkeypatch):
    monkeypatch.syspath_prepend(guide[1])
    registry.adapters.cache_clear()
    yield guide[0]
    registry.adapters.cache_clear()
    sys.modules.pop("l1ops_steps", None)


@pytest.fixture
def install(steps, tmp_path, monkeypatch):
    """Puts a distribution of one module beside the guide's, laid out as pip would."""
    names = []

    def write(name, code, entry_points):
        names.append(name)
        (info := tmp_path / f"{name}-1.0.dist-info").mkdir()
        (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: 1.0\n")
        (info / "entry_points.txt").write_text(entry_points)
        (tmp_path / f"{name}.py").write_text(code)
        monkeypatch.syspath_prepend(tmp_path)

    yield write
    for name in names:
        sys.modules.pop(name, None)


def sparse_frame():
    return pandas.DataFrame([[1.0, 0.0], [0.0, 2.0], [0.0, 0.0]]).astype(pandas.SparseDtype(float, 0.0))


def assert_the_rest_works():
    assert l1ops.as_operator(sparse_frame()).stored_entries() == 2
    assert isinstance(l1ops.as_operator(pylops.signalprocessing.Convolve1D(9, np.ones(3))), l1ops.Convolution)
    assert l1ops.load_operator("convolution", shape=4, kernel=[1]).shape == (4, 4)
    A = l1ops.load_operator("running-sum", size=3)
    assert np.allclose(l1ops.solve(A, [1, 1, 3], sigma=0).x, [1, 0, 2])


def test_built_in_names_agree_with_pyproject():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    assert project["entry-points"] == registry.BUILT_IN


def test_the_guides_own_tests_pass(steps):
    names = runpy.run_path(str(steps / "test_steps.py"))
    tests = [test for name, test in names.items() if name.startswith("test_")]
    assert len(tests) == 2
    for test in tests:
        test()
    assert_the_rest_works()


def test_a_plugin_is_imported_only_when_it_is_used(steps):
    assert "running-sum" in l1ops.list_operators()
    l1ops.load_operator("wavelet", shape=8)
    l1ops.solve(np.eye(2), [1, 2], lam=1)
    assert "l1ops_steps" not in sys.modules


def test_a_fresh_process_lists_the_plugin(guide):
    environment = os.environ | {"PYTHONPATH": str(guide[1])}
    command = [sys.executable, "-m", "l1ops", "plugins"]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=120)
    assert re.search(r"running-sum +l1ops-steps 0.1.0", done.stdout), done.stderr
    assert re.search(r"sparse-frame +l1ops-steps 0.1.0", done.stdout)


def test_the_guides_check_command_passes(steps):
    assert main(["check", "running-sum", "--option", "size=1000"]) == 0
    assert main(["check", "running-sum"]) == 0


# At 40 the solvers store the matrix; at 300 they work with the plugin's own products and columns.
@pytest.mark.parametrize("size", [40, 300])
@pytest.mark.parametrize(
    ("method", "form", "loss"),
    [
        ("homotopy", "lam", "l2"),
        ("fista", "lam", "l2"),
        ("level-set", "sigma", "l2"),
        ("homotopy", "lam", "l1"),
    ],
    ids=["homotopy", "iterative", "level-set", "l1-l1"],
)
def test_the_plugin_runs_through_every_engine(steps, size, method, form, loss):
    """y is one step of height 3 over the last ten samples, so one coefficient is active, in closed form."""
    A, at = l1ops.load_operator("running-sum", size=size), size - 10
    y = np.where(np.arange(size) >= at, 3.0, 0.0)
    weights = np.where(np.arange(size) == at, 1.0, 2.0)
    result = l1ops.solve(A, y, **{form: 5.0}, loss=loss, weights=weights, method=method, tol=1e-8)
    height = 3 if loss == "l1" else {"lam": 3 - 5 / 10, "sigma": 3 - 5 / 10**0.5}[form]
    assert result.converged
    assert result.method == method
    assert np.allclose(result.x, height * np.eye(size)[at], atol=1e-3)  # about the root of the gap


@pytest.mark.parametrize(
    ("code", "cause"),
    [
        ("import a_module_that_is_absent", "No module named 'a_module_that_is_absent'"),
        ("def (", "SyntaxError"),
        ("raise SystemExit(3)", "SystemExit"),
        ("", "has no attribute 'make'"),
        ("make = 3", "is not callable"),
    ],
)
def test_a_plugin_that_cannot_load_harms_nothing_else(install, capsys, code, cause):
    install("broken", code, "[l1ops.operators]\nbad = broken:make\n[l1ops.adapters]\nbad = broken:make\n")
    assert {"bad", "running-sum", "wavelet"} <= set(l1ops.list_operators())
    with pytest.raises(ImportError, match=f"'bad' from broken 1.0 .*{cause}"):
        l1ops.load_operator("bad")
    with pytest.warns(l1ops.PluginWarning, match=cause):
        assert_the_rest_works()
    assert main(["plugins"]) == 1
    assert re.search(f"bad +broken 1.0 .*{cause}", capsys.readouterr().out)
    assert main(["check", "bad"]) == 1
    assert cause in capsys.readouterr().err


@pytest.mark.parametrize(
    ("body", "cause"),
    [("1 / 0", "ZeroDivisionError"), ("'text'", "returned a str"), ("exit(1)", "SystemExit")],
)
def test_an_adapter_that_fails_is_skipped(install, body, cause):
    code = f"from sys import exit\ndef adapt(candidate):\n    return {body}"
    install("failing", code, "[l1ops.adapters]\nbad = failing:adapt\n")
    with pytest.warns(l1ops.PluginWarning, match=cause):
        assert_the_rest_works()


def test_a_factory_that_returns_no_operator_is_named(install):
    install("idle", "def make(): pass", "[l1ops.operators]\nidle = idle:make\n")
    with pytest.raises(ValueError, match=r"'idle' from idle 1\.0 returned must be a matrix or an operator"):
        l1ops.load_operator("idle")


def test_a_clash_replaces_nothing(install, capsys):
    entries = "[l1ops.operators]\nconvolution = rival:make\nrunning-sum = rival:make\nown = rival:make\n"
    install("rival", "make = lambda *_, **__: [[7]]", entries + "[l1ops.adapters]\npylops = rival:make\n")
    with pytest.warns(l1ops.PluginWarning, match="from rival 1.0 is ignored") as caught:
        assert_the_rest_works()
    assert len(caught) == 3
    assert main(["plugins"]) == 1
    assert re.search("running-sum +rival 1.0 .*l1ops-steps 0.1.0 has that name", capsys.readouterr().out)


@pytest.mark.filterwarnings("error")
def test_a_clash_is_silent_for_other_names(install):
    install("rival", "make = lambda: [[7]]", "[l1ops.operators]\nwavelet = rival:make\nown = rival:make\n")
    assert l1ops.load_operator("own").shape == (1, 1)


def test_damaged_metadata_harms_nothing_else(install):
    install("damaged", "", "[console_scripts]\na line without its equals sign\n")
    with pytest.warns(l1ops.PluginWarning, match="entry points of damaged"):
        assert_the_rest_works()


@pytest.mark.filterwarnings("error")
def test_a_plugin_that_is_on_the_path_twice_does_not_clash_with_itself(steps, guide, monkeypatch):
    monkeypatch.syspath_prepend(guide[1])
    assert l1ops.list_operators().count("running-sum") == 1

import os
import shlex
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from PIL import Image

import l1ops
from l1ops.cli import main, problems
from l1ops.files.binary import SPARSE_AS_ARRAY
from l1ops.operators import registry

RNG = np.random.default_rng(0)
PROBLEM = "--matrix A.csv --data y.csv"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """With A = I every answer is known in closed form."""
    monkeypatch.chdir(tmp_path)
    Path("A.csv").write_text("1,0,0\n0,1,0\n0,0,1\n")
    Path("y.csv").write_text("3,-4,1\n")
    Path("w.txt").write_text("0\n1\n2\n")
    Path("g.txt").write_text("1 1 2\n")
    Path("D.txt").write_text("1 -1 0\n")


@pytest.fixture
def run(capsys):
    def command(line, status=0):
        found, (out, err) = main(shlex.split(line)), capsys.readouterr()
        assert found == status, err
        return out, err

    return command


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ("--lam 2", [1, -2, 0]),
        ("--tau 3", [1, -2, 0]),
        ("--lam 2 --ridge 1", [0.5, -1, 0]),
        ("--lam 2 --ridge 0.5 --ridge 0.5 --ridge A.csv", [1 / 3, -2 / 3, 0]),
        ("--lam 2 --bounds -1.5e0 0.5", [0.5, -1.5, 0]),
        ("--lam 2 --bounds w.txt none", [1, 1, 2]),
        ("--lam 2 --data-weights w.txt", [0, -2, 0.5]),
        ("--lam 1 --analysis tv --tol 1e-12", [2, -2, 0]),
        ("--lam 1 --analysis tv --analysis A.csv --weights none --weights 0.5 --tol 1e-12", [1.5, -1.5, 0]),
        ("--sigma 3", [1, -2, 0]),
        ("--sigma 3 --method level-set --method-option root=pegasus", [1, -2, 0]),
        ("--lam 2 --positive --no-progress", [1, 0, 0]),
        ("--lam 2 --weights w.txt", [3, -2, 0]),
        ("--lam 2.5 --groups g.txt", [1.5, -2, 0]),
        ("--lam 2 --groups rows", [1, -2, 0]),
        ("--lam 1 --analysis D.txt", [2, -3, 1]),
        ("--lam 1 --analysis convolution --analysis-option shape=3 --analysis-option kernel=[2]", [1, -2, 0]),
        ("--lam 0.5 --loss l1", [3, -4, 1]),
        ("--lam 0.5 --loss huber:1", [2.5, -3.5, 0.5]),
        ("--lam 2 --method fista --x0 w.txt --max-iter 500 --max-time 60", [1, -2, 0]),
    ],
)
def test_each_keyword_reaches_the_solver(run, flags, expected):
    out, err = run(f"solve {PROBLEM} --tol 1e-10 {flags}")
    assert np.allclose(np.loadtxt(out.splitlines()), expected, atol=1e-4)
    assert err.startswith("converged: 3 x 3")


LOADERS = {
    "x.npy": np.load,
    "x.npz": lambda name: np.load(name)["x"],
    "x.mat": lambda name: scipy.io.loadmat(name)["x"],
    "x.mtx": scipy.io.mmread,
    "x.CSV": lambda name: np.loadtxt(name, delimiter=","),
    "x.txt": np.loadtxt,
}


@pytest.mark.parametrize("name", LOADERS)
def test_other_programs_read_the_output(run, name):
    np.savez("problem.npz", A=np.eye(3), y=[[3, 5], [-4, 0], [1, 2.5]])
    run(f"solve --matrix problem.npz --data problem.npz --lam 2 --out {name}")
    assert np.allclose(LOADERS[name](name), [[1, 3], [-2, 0], [0, 0.5]])


def test_an_operator_takes_options_from_flags_and_files(run):
    x = np.zeros((4, 9))
    x[1, 4] = 2
    np.savetxt("y.txt", [np.convolve(row, [1, 3, 0.5], "same") for row in x])
    Path("k.csv").write_text("1\n3\n0.5\n")
    options = "-O shape=4,9 -O kernel=@k.csv -O boundary=zero"
    run(f"solve --operator convolution {options} --data y.txt --sigma 0 --out x.npy")
    assert np.allclose(np.load("x.npy"), x, atol=1e-3)


def test_the_adjoint_of_a_wavelet_transform_synthesises(run):
    Path("flat.txt").write_text("1 1 1 1")
    out, _ = run("solve --operator wavelet -O shape=4 -O wavelet=haar --adjoint --data flat.txt --lam 0.5")
    assert np.allclose(np.loadtxt(out.splitlines()), [1.5, 0, 0, 0])


def test_a_run_that_falls_short_says_so_and_keeps_its_point(run):
    np.savez("p.npz", A=RNG.standard_normal((9, 20)), y=RNG.standard_normal(9))
    out, err = run("solve --matrix p.npz --data p.npz --lam 0.01 --method ista --max-iter 2 --out x.npz", 1)
    assert out.startswith("max_iter")
    assert "a larger max_iter" in err
    assert err.count("\n") == 1
    with np.load("x.npz") as saved:
        assert (saved["status"], saved["converged"], saved["x"].shape) == ("max_iter", False, (20,))


def test_a_skipped_header_is_reported_and_explains_an_error(run):
    Path("h.csv").write_text("y\n3\n4\n")
    _, err = run("solve --matrix A.csv --data h.csv --lam 1", 2)
    assert "y has shape (2,)" in err
    assert "h.csv: took line 1 for a header" in err
    assert err.count("\n") == 1


NODES = np.array([[4, 0, 26**0.5, 0, 0, 0], [3, 1, 19**0.5, 0, -1, 0], [2, 3, 3, 1, -2, 0]])


@pytest.mark.parametrize("stop", ["--lam 2", "--tau 3", "--sigma 3", "--lam 2 --exact"])
def test_a_path_is_saved_in_every_format(run, stop):
    for name in ("p.npy", "p.npz", "p.mat", "p.mtx", "p.csv"):
        run(f"path {PROBLEM} {stop} --out {name}")
    tables = [
        np.load("p.npy"),
        scipy.io.mmread("p.mtx", **SPARSE_AS_ARRAY).toarray(),
        np.loadtxt("p.csv", delimiter=",", skiprows=1),
    ]
    for parts in (dict(np.load("p.npz")), scipy.io.loadmat("p.mat", **SPARSE_AS_ARRAY)):
        xs = scipy.sparse.csr_array(parts["xs"]).toarray()
        tables.append(np.column_stack([parts["lams"], parts["l1_norms"], parts["misfits"], xs]))
    assert all(np.allclose(table, NODES) for table in tables)
    assert Path("p.csv").read_text().startswith("lam,l1_norm,misfit,x0,x1,x2\n")


def test_an_exact_path_reads_decimals_as_they_are_written(run):
    Path("t.csv").write_text("0.1,1/3,0\n")
    assert "(1/10, 1/3, 0)" in run("path --matrix A.csv --data t.csv --exact")[0]


def test_a_path_takes_constraints_and_a_count(run):
    Path("d.txt").write_text("1")
    run(f"path {PROBLEM} --equality D.txt d.txt --out p.npy")
    assert np.allclose(np.load("p.npy")[-1, 3:], [0, -1, 1])
    run(f"path {PROBLEM} --max-nonzero 1 --positive --weights g.txt --out q.npy")
    assert np.allclose(np.load("q.npy")[-1, 3:], [2.5, 0, 0])


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("", "COMMAND"),
        (f"solve {PROBLEM}", "--lam --tau --sigma"),
        (f"solve {PROBLEM} --lam 1 --tau 1", "not allowed with"),
        (f"solve {PROBLEM} --lam -1", "lam must be"),
        (f"solve {PROBLEM} --lam 1 --loss huber", "huber:DELTA"),
        (f"solve {PROBLEM} --lam 1 --method spg", "cannot solve the lam form"),
        (f"solve {PROBLEM} --lam 1 --method-option step=1", "needs a --method"),
        (f"solve {PROBLEM} --lam 1 -O shape=3", "belongs to --operator"),
        (f"solve {PROBLEM} --lam 1 --out x.xlsx", "extension"),
        (f"solve {PROBLEM} --lam 1 --out absent/x.npy", "folder does not exist"),
        ("solve --matrix absent.csv --data y.csv --lam 1", "absent.csv: No such file"),
        ("solve --matrix . --data y.csv --lam 1", "a folder"),
        ("solve --matrix D.txt --data y.csv --lam 1", "y has shape"),
        (f"path {PROBLEM} --lam nan", "not a finite number"),
        ("check absent", "installed are: convolution"),
        ("check convolution", "needs --option shape=VALUE --option kernel=VALUE"),
        ("check wavelet -O size=8", "no option size; it takes shape"),
        ("check wavelet -O shape", "KEY=VALUE"),
        ("check wavelet -O shape=8 -O shape=9", "twice"),
        ("check wavelet -O shape=print(8)", "wavelet cannot be built"),
        ("denoise A.csv out.png", "write .tif or .npy"),
        ("denoise A.csv out.npy --channel-axis last", "integer or none"),
        ("denoise A.csv out.npy --wavelet absent", "absent"),
    ],
)
def test_bad_input_is_one_line_and_status_2(run, line, cause):
    before = sorted(os.listdir())
    out, err = run(line, 2)
    assert err.startswith("l1ops: error: ")
    assert cause in err
    assert (out, err.count("\n"), sorted(os.listdir())) == ("", 1, before)


@pytest.mark.parametrize(("error", "status"), [(KeyboardInterrupt, 130), (KeyError, 3), (MemoryError, 2)])
def test_no_failure_shows_a_traceback_unasked(run, monkeypatch, error, status):
    def fail(*_, **__):
        raise error

    monkeypatch.setattr(problems, "solve", fail)
    assert run(f"solve {PROBLEM} --lam 1", status)[1].count("\n") == 1
    if status != 130:
        with pytest.raises(error):
            run(f"solve {PROBLEM} --lam 1 --traceback")


def test_nothing_is_replaced_without_force_and_no_input_ever(run):
    Path("x.csv").write_text("precious")
    assert "--force" in run(f"solve {PROBLEM} --lam 2 --out x.csv", 2)[1]
    assert Path("x.csv").read_text() == "precious"
    run(f"solve {PROBLEM} --lam 2 --out x.csv --force")
    assert np.allclose(np.loadtxt("x.csv"), [1, -2, 0])
    os.link("y.csv", "alias.csv")
    for line in (
        f"solve {PROBLEM} --lam 2 --out alias.csv",
        f"solve {PROBLEM} --lam 2 --x0 x.csv --out ./x.csv",
        "path --operator convolution -O shape=3 -O kernel=@g.txt --data y.csv --out g.txt",
        "denoise y.csv y.csv",
    ):
        assert "is an input" in run(line + " --force", 2)[1]
    assert Path("y.csv").read_text() == "3,-4,1\n"


@pytest.mark.parametrize("command", ["", "solve", "path", "denoise", "plugins", "check"])
def test_help_gives_the_exit_statuses(capsys, command):
    with pytest.raises(SystemExit, match="0"):
        main([*command.split(), "--help"])
    assert "Exit status" in " ".join(capsys.readouterr().out.split())


def test_check_reports_a_wrong_adjoint(run, monkeypatch):
    class Wrong(l1ops.Operator):
        def _matvec(self, x):
            return 2 * x

        def _rmatvec(self, y):
            return y

    monkeypatch.setattr(registry.Plugin, "load", lambda _: lambda: Wrong(shape=(3, 3)))
    out, _ = run("check wavelet", 1)
    assert "ok    linearity" in out
    assert "FAIL  adjoint: rmatvec is the adjoint times 0.5" in out


def scene(shape, scale):
    """Two flat halves, and the same with noise of 5% of `scale`."""
    clean = np.full(shape, 0.3 * scale)
    clean[:, shape[1] // 2 :] *= 2
    return clean, clean + 0.05 * scale * RNG.standard_normal(shape)


@pytest.mark.parametrize(
    ("name", "channels", "dtype", "scale"),
    [
        ("a.png", (), "u1", 255),
        ("a.bmp", (3,), "u1", 255),
        ("a.png", (), "u2", 65535),
        ("a.tif", (), "f4", 1),
    ],
)
def test_an_image_is_denoised_at_its_own_depth(run, name, channels, dtype, scale):
    clean, noisy = scene((40, 48, *channels), scale)
    Image.fromarray(noisy.astype(dtype)).save(name)
    run(f"denoise {name} out-{name}")
    run(f"denoise {name} out.npy")
    found = np.asarray(Image.open(f"out-{name}"))
    assert found.dtype == dtype
    assert np.std(found - clean) < 0.02 * scale
    assert np.allclose(np.load("out.npy"), found, atol=0.5)


def test_transparency_and_orientation_survive(run):
    pixels = np.dstack([scene((20, 30, 3), 255)[1], RNG.integers(256, size=(20, 30))]).astype("u1")
    (exif := Image.Exif())[0x0112] = 6  # to be shown turned clockwise
    Image.fromarray(pixels).save("a.png", exif=exif)
    run("denoise a.png b.png")
    assert np.array_equal(np.asarray(Image.open("b.png"))[..., 3], np.rot90(pixels[..., 3], -1))
    assert "transparency" in run("denoise a.png b.jpg", 2)[1]


def test_the_pages_of_a_tiff_are_a_volume(run):
    volume = scene((6, 16, 16), 255)[1].astype("u1")
    first, *others = map(Image.fromarray, volume)
    first.save("a.tif", save_all=True, append_images=others)
    run("denoise a.tif b.tif")
    with Image.open("b.tif") as image:
        image.seek(5)
        assert np.allclose(image, l1ops.denoise(volume, channel_axis=None)[5], atol=0.5)


def test_a_damaged_image_is_named(run):
    Image.fromarray(scene((40, 40), 255)[1].astype("u1")).save("a.png")
    Path("a.png").write_bytes(Path("a.png").read_bytes()[:300])
    assert "a.png: it is damaged or cut short" in run("denoise a.png b.png", 2)[1]


def test_denoise_passes_on_its_options(run):
    data, mask = scene((24, 24), 1)[1], RNG.random((24, 24)) > 0.1
    np.save("a.npy", data)
    Image.fromarray(mask).save("mask.png")
    flags = "--noise 0.04 --impulsive --wavelet db2 --level 2 --channel-axis none --no-translation-invariant"
    run(f"denoise a.npy b.npy --mask mask.png {flags}")
    options = {"noise": 0.04, "impulsive": True, "wavelet": "db2", "level": 2, "translation_invariant": False}
    assert np.array_equal(np.load("b.npy"), l1ops.denoise(data, mask=mask, **options))


def test_missing_samples_are_filled_only_when_asked(run):
    Path("s.csv").write_text("level\n" + "2.5\n" * 20 + "NaN\n" + "2.5\n" * 20)
    assert "line 22" in run("denoise s.csv t.csv", 2)[1]
    run("denoise s.csv t.csv --fill-missing")
    assert np.allclose(np.loadtxt("t.csv"), np.full(41, 2.5))


def test_missing_counts_total_variation_of_a_picture_and_a_ridge_path(run):
    Path("counts.csv").write_text("nan\n9\n1\n")
    out = run(
        "solve --matrix A.csv --data counts.csv --lam 1 --loss poisson:0.5 --positive --data-weights w.txt"
    )[0]
    np.testing.assert_allclose(np.array(out.split(), float), [0, 4, 1 / 6], atol=0.05)
    np.save("eye.npy", np.eye(4)), np.save("picture.npy", [0.0, 1, 0, 1])
    out = run("solve --matrix eye.npy --data picture.npy --lam 0.1 --analysis tv --shape 2,2 --tol 1e-10")[0]
    np.testing.assert_allclose(np.array(out.split(), float), [0.1, 0.9, 0.1, 0.9], atol=1e-4)
    assert "(9/4, -3, 3/4)" in run(f"path {PROBLEM} --exact --ridge 1/3")[0]
    assert "once for each" in run(f"solve {PROBLEM} --lam 1 --analysis tv --analysis D.txt --weights 2", 2)[1]


@pytest.fixture
def noisy():
    A = RNG.normal(size=(60, 90))
    y = A[:, :3] @ [2.0, -1, 3] + 0.3 * RNG.normal(size=60)
    np.savez("noisy.npz", A=A, y=y, folds=np.arange(60) % 4)
    return A, y, "--matrix noisy.npz --data noisy.npz"


def test_solve_chooses_lam_and_reweights(run, noisy):
    A, y, flags = noisy
    out, _ = run(f"solve {flags} --lam auto --reweight 2 --folds noisy.npz --out x.npz")
    expected = l1ops.solve(A, y, lam="auto", reweight=2, folds=np.arange(60) % 4)
    assert f"lam {expected.lam:.6g}" in out and np.allclose(np.load("x.npz")["x"], expected.x)
    assert "a number or auto" in run(f"solve {flags} --lam best", 2)[1]
    assert "for choosing lam" in run(f"solve {flags} --lam 1 --select cv", 2)[1]


def test_sweep_prints_its_figures_and_saves_every_x(run, noisy):
    A, y, flags = noisy
    expected = l1ops.sweep(A, y, 12, select="gcv")
    out, err = run(f"sweep {flags} --lams 12 --select gcv")
    assert out.startswith("lam,l1_norm,misfit,gap,score\n") and "best at" in err
    assert np.allclose(np.loadtxt(out.splitlines()[1:], delimiter=",")[:, -1], expected.scores)
    run(f"sweep {flags} --lams 12 --out grid.npz")
    assert np.allclose(np.load("grid.npz")["xs"], expected.xs)
    for lams in "2,1", "w.txt":
        run(f"sweep {PROBLEM} --lams {lams} --out grid.csv --force")
        table = np.loadtxt("grid.csv", delimiter=",", skiprows=1)
        assert np.allclose(table[:, 4:], [l1ops.soft_threshold([3, -4, 1], lam) for lam in table[:, 0]])
    assert "needs --select" in run(f"sweep {flags} --folds 3", 2)[1]
    assert "exists" in run(f"sweep {flags} --out grid.npz", 2)[1]

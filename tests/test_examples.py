"""Every script in examples/ runs at its small size, saves a picture, and prints a result that makes sense."""

import re
import runpy
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
import pywt
from PIL import Image

EXAMPLES = Path(__file__).parents[1] / "examples"
PLUGINS = {
    "demultiple": "l1ops_seismic",
    "distributed_deconvolution": "l1ops_mpi",
    "mri": "l1ops_imaging",
    "spike_deconvolution": "l1ops_seismic",
    "tomography": "l1ops_imaging",
    "trace_interpolation": "l1ops_seismic",
}
pytestmark = pytest.mark.filterwarnings("error::l1ops.ConvergenceWarning")


def numbers(pattern, text):
    """The numbers at each # of the pattern, over all its matches."""
    found = re.findall(pattern.replace("#", r"(-?\d+(?:\.\d+)?(?:e[-+]\d+)?)"), text)
    assert found, f"no {pattern!r} in:\n{text}"
    return np.array(found, float)


def check_blocky_impedance(text):
    smooth, blocky = numbers("error #%", text)
    assert "Result(converged" in text and blocky < smooth


def check_trend_filtering(text):
    (plain, robust, _), counts = numbers("error #", text), numbers("# change points", text)
    assert text.count("Result(converged") == 3 and robust < plain / 2 and 4 <= counts[2] < min(counts[1], 10)


def check_photon_counts(text):
    counts, unpenalised, penalised = numbers("error #%", text)
    assert "Result(converged" in text and penalised < unpenalised < counts


def check_compressed_sensing(text):
    counts, errors = numbers("# nonzeros, error #%", text).T
    assert counts[0] > max(counts[1:]) and counts.min() >= 25
    assert errors[0] < 25 and max(errors[1:]) < 0.7 * errors[0]


def check_deblur(text):
    ((before, after),) = numbers("from # to # dB", text)
    assert "Result(converged" in text and after > before + 3


def check_denoise(text):
    ((before, after),) = numbers("falls from # to #", text)
    assert after < 0.7 * before
    gains = np.diff(numbers("from # to # dB", text))
    assert gains.size == 3 and gains.min() > 3


def check_distributed_deconvolution(text):
    samples = numbers("# x # x # samples", text).prod()
    spikes, blocky = numbers("misfit=#", text) / (0.03 * samples**0.5)
    assert text.count("Result(converged") == 2
    assert spikes == pytest.approx(1, rel=1e-3) and 0.75 < blocky < 1.3


def check_meg(text):
    few, many = numbers("# active dipoles", text)
    assert 0 < few < many
    for gaps, objectives in numbers("gap #, objective #", text).reshape(2, 4, 2).transpose(0, 2, 1):
        # However far each got in its time, its bound lies under every objective. Gaps have one digit.
        assert np.all(objectives * (1 - 1.5 * gaps) <= objectives.min() + 1e-6)


def check_mri(text):
    zero_filling, sparse = numbers("error #%", text)
    assert "Result(converged" in text and sparse < zero_filling


def check_outliers(text):
    squares, huber, student = numbers("error #%", text)
    assert max(huber, student) < 10 and squares > 30


def check_pareto_curves(text):
    asked, from_curve = numbers("at the norm # \\(the curve says #\\)", text).T
    assert asked.size == 3 and asked == pytest.approx(from_curve, rel=0.15)


def check_portfolio(text):
    sparse, classical = numbers("# assets, # short, #% invested; volatility #% when fitted, #%", text)
    assert sparse[0] < classical[0] / 2
    assert sparse[1] == 0 < classical[1]
    assert sparse[2] == classical[2] == 100
    assert classical[3] < sparse[3] < sparse[4] < classical[4]


def check_salt_and_pepper(text):
    noisy, l2, l1 = numbers(": # dB", text)
    assert text.count("Result(converged") == 2 and noisy + 3 < l2 < l1 - 3


def check_spike_deconvolution(text):
    squares, huber = numbers("error #%", text)
    assert huber < squares / 2


def check_tomography(text):
    squares, sparse = numbers("error #%", text)
    assert "Result(converged" in text and sparse < squares


def check_demultiple(text):
    assert numbers("are # dB weaker", text)[0] > 12


def check_trace_interpolation(text):
    assert numbers("ratio of # dB", text)[0] > 6


def check_tv_deblur(text):
    blurred, squares, variation = numbers(": # dB", text)
    assert "Result(converged" in text and blurred < squares < variation - 1


def main_of(name):
    return runpy.run_path(str(EXAMPLES / f"{name}.py"))["main"]


@pytest.mark.parametrize("name", sorted(script.stem for script in EXAMPLES.glob("*.py")))
def test_example(name, tmp_path, capsys):
    if name in PLUGINS and find_spec(PLUGINS[name]) is None:
        pytest.skip(f"needs the plugin {PLUGINS[name]}")
    out = str(tmp_path / "picture.png")
    if name.startswith("distributed"):  # MPI, once started, stays in a process for good
        code = "import runpy, sys; runpy.run_path(sys.argv[1])['main'](sys.argv[2], small=True)"
        command = [sys.executable, "-c", code, str(EXAMPLES / f"{name}.py"), out]
        text = subprocess.check_output(command, text=True, stdin=subprocess.DEVNULL, timeout=300)
    else:
        main_of(name)(out, small=True)
        text = capsys.readouterr().out
    globals()[f"check_{name}"](text)
    with Image.open(out) as picture:
        assert np.asarray(picture.convert("L")).std() > 10


@pytest.mark.parametrize("mode", ["RGB", "RGBA", "I;16"])
def test_deblur_restores_the_users_image(mode, tmp_path, capsys):
    grey, mine = pywt.data.camera()[:301, :203], tmp_path / "mine.png"
    colour = Image.fromarray(np.dstack([grey, grey[::-1], 255 - grey]))
    (Image.fromarray(grey * np.uint16(257)) if mode == "I;16" else colour.convert(mode)).save(mine)
    main_of("deblur")(str(tmp_path / "picture.png"), small=True, image=str(mine))
    text = capsys.readouterr().out
    check_deblur(text)
    assert ("38 x 26 photograph" if mode == "I;16" else "38 x 26 x 3 photograph") in text


@pytest.mark.parametrize("fault", ["missing", "text", "truncated", "folder"])
def test_deblur_names_a_file_that_it_cannot_read(fault, tmp_path):
    mine = tmp_path / "mine.png"
    if fault == "folder":
        mine.mkdir()
    elif fault != "missing":
        Image.fromarray(pywt.data.camera()).save(mine)
        mine.write_bytes(mine.read_bytes()[:5000] if fault == "truncated" else b"no image")
    with pytest.raises(SystemExit, match=r"cannot read .*mine\.png"):
        main_of("deblur")(str(tmp_path / "picture.png"), image=str(mine))


@pytest.mark.parametrize("out", ["mine.png", "link.png", "mine"])
def test_deblur_never_overwrites_the_users_image(out, tmp_path):
    mine = tmp_path / "mine.png"
    Image.fromarray(pywt.data.camera()[:16, :16]).save(mine)
    (tmp_path / "link.png").symlink_to(mine)
    before = mine.read_bytes()
    with pytest.raises(SystemExit, match="is your image"):
        main_of("deblur")(str(tmp_path / out), image=str(mine))
    assert mine.read_bytes() == before

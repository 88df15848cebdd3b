import os
import signal
import tracemalloc
from pathlib import Path

import l1ops_seismic as seismic
import numpy as np
import pytest
import scipy.signal
import segyio
from l1ops_seismic.cli import main

WAVELET = seismic.ricker(25, 0.004)
TRACES, SAMPLES = 6, 90
TRACE_SIZE = 240 + 4 * SAMPLES
IN, OUT = Path("in.sgy"), Path("out.sgy")


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def section(traces=TRACES, samples=SAMPLES):
    """Whole numbers that every signed format holds exactly."""
    spikes = np.random.default_rng(0).uniform(-1, 1, (traces, samples)) * (np.arange(samples) % 17 == 8)
    return np.round(100 * scipy.signal.convolve(spikes, WAVELET[None], "same"))


def write(data=None, code=5, endian="big", texts=0, stated=None):
    data = section() if data is None else data
    spec = segyio.spec()
    spec.format, spec.endian, spec.ext_headers = code, endian, texts
    spec.tracecount, spec.samples = len(data), 4.0 * np.arange(data.shape[1])
    with segyio.create(IN, spec) as file:
        for index, trace in enumerate(data):
            count = data.shape[1] if stated is None else stated
            file.header[index] = {segyio.su.tracl: index + 1, segyio.su.ns: count, segyio.su.dt: 4000}
            file.trace[index] = trace.astype(file.dtype)
    return data


def patch(byte, value, size=2, endian="big"):
    with IN.open("r+b") as file:
        file.seek(byte - 1)
        file.write(value.to_bytes(size, endian, signed=True))


def read(endian="big"):
    with segyio.open(OUT, ignore_geometry=True, endian=endian) as file:
        return file.trace.raw[:]


def run(*options):
    return main(["deconvolve", str(IN), str(OUT), *options])


def expected(data, *arguments, **options):
    return seismic.deconvolve(data, *arguments, **options).astype(np.float32)


def assert_refused(capsys, message, *options):
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert run(*options) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


@pytest.mark.parametrize("endian", ["big", "little"])
@pytest.mark.parametrize("code", [1, 2, 3, 5, 6, 8, 9, 10, 11, 12, 16])
@pytest.mark.parametrize("wrong", ["trace", "binary"])
def test_every_format_gives_the_same_samples_whichever_header_is_wrong(code, endian, wrong):
    data = write(section() + 110 * (code > 9), code, endian, stated=462 if wrong == "trace" else None)
    if wrong == "binary":
        patch(3221, 30, endian=endian)  # a count that also divides some of these files
    assert run() == 0
    centred = data - data.mean(axis=1, keepdims=True) * (code > 9)  # unsigned samples have a bias
    assert np.allclose(read(endian), expected(centred), rtol=1e-6, atol=1e-4)


@pytest.mark.parametrize("endian", ["big", "little"])
def test_headers_are_kept_to_the_byte(endian):
    data, start = write(code=3, endian=endian, texts=2), 3600 + 2 * 3200
    for vendors_byte in (3301, 3700, start + 237):
        patch(vendors_byte, 0x1234)
    assert run() == 0
    before, after = (np.fromfile(path, np.uint8) for path in (IN, OUT))
    assert np.flatnonzero(before[:start] != after[:start]).tolist() == [3225 if endian == "big" else 3224]
    assert np.array_equal(*(raw[start:].reshape(TRACES, -1)[:, :240] for raw in (before, after)))
    assert np.array_equal(read(endian), expected(data))


@pytest.mark.parametrize("samples", [1, 40_000, 70_000])
def test_short_and_long_traces(samples):
    data = write(section(2, samples) + 1, stated=0)
    if samples >= 2**16:
        patch(3501, 2, size=1)
    assert run("--ricker", "25") == 0
    assert np.array_equal(
        np.fromfile(OUT, ">f4", offset=3600).reshape(2, -1)[:, 60:], expected(data, WAVELET)
    )


def test_stray_bytes_in_the_extended_sample_count():
    data = write()
    patch(3269, 77, size=4)
    patch(3501, 3, size=1)  # no such revision, though segyio would trust the count
    assert run() == 0
    assert np.array_equal(np.fromfile(OUT, ">f4", offset=3600).reshape(TRACES, -1)[:, 60:], expected(data))


def test_a_wrong_extended_sample_count_is_corrected():
    data = write()
    patch(3269, 77, size=4)
    patch(3501, 2, size=1)
    assert run() == 0 and np.array_equal(read(), expected(data))


def test_dead_and_auxiliary_traces(capsys):
    data = section()
    data[0], data[2], data[4] = 0, np.nan, np.arange(SAMPLES)
    write(data)
    patch(3600 + 2 * TRACE_SIZE + 29, 2)
    patch(3600 + 4 * TRACE_SIZE + 29, 6)
    assert run("--progress") == 0
    assert not read()[[0, 2]].any() and np.array_equal(read()[4], data[4])
    assert np.array_equal(read()[1::2], expected(data[1::2]))
    printed = capsys.readouterr()
    assert "2 dead, 1 auxiliary" in printed.out and "deconvolving" in printed.err


def test_a_file_of_dead_traces():
    write(np.zeros((3, 20)))
    assert run() == 0 and not read().any()


def test_options_reach_the_solver():
    data = write()
    assert run("--length", "21", "--phase", "30", "--loss", "huber", "--damping", "0.1") == 0
    wavelet = seismic.estimate_wavelet(data, 21, phase=30, robust=True)
    assert np.array_equal(read(), expected(data, wavelet, loss="huber", damping=0.1))


def test_a_missed_tolerance_has_its_own_status(capsys):
    write()
    assert run("--loss", "huber", "--max-iter", "2") == 1
    assert "did not converge" in capsys.readouterr().err and read().any()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "npy"])
def test_wavelet_files(encoding):
    data = write()
    if encoding == "npy":
        with open("w", "wb") as file:
            np.save(file, [[1], [-0.5], [0.25]])
    else:
        Path("w").write_bytes("# source\r\n\r\n1\r\n -0.5\r\n2.5e-1\r\n\r\n".encode(encoding))
    assert run("--wavelet", "w", "--origin", "0") == 0
    assert np.array_equal(read(), expected(data, [1, -0.5, 0.25], origin=0))


@pytest.mark.parametrize("text", ["1\n0,5\n", "1\n0.004 0.5\n", "1\n#N/A\n"])
def test_ambiguous_wavelet_files(capsys, text):
    write()
    Path("w").write_text(text)
    assert_refused(capsys, "w: line 2", "--wavelet", "w")


@pytest.mark.parametrize("stated", [SAMPLES, 0, 200])
@pytest.mark.parametrize("size", [0, 3000, 3600, 3700, 3840 + 4 * 200, 3600 + TRACES * TRACE_SIZE - 1])
def test_truncated_files(capsys, size, stated):
    write(stated=stated)
    os.truncate(IN, size)
    assert_refused(capsys, "in.sgy: it is truncated")


@pytest.mark.parametrize(
    ("patches", "message"),
    [
        ([(3225, 4)], "unsupported sample format"),
        ([(3501, 1, 1), (3505, -1)], "extended text headers"),
        ([(3501, 2, 1), (3507, 1, 4)], "480 bytes of headers"),
        ([(3501, 2, 1), (3513, 7, 8)], "6 of the 7 traces"),
        ([(3221, 0), (3600 + 115, 0)], "no header gives the number of samples"),
        ([(3600 + 4 * TRACE_SIZE + 115, 2 * SAMPLES + 60)], "vary in length"),
        ([(3217, 0), *((3600 + k * TRACE_SIZE + 117, 0) for k in range(TRACES))], "sample interval"),
    ],
)
def test_bad_headers(capsys, patches, message):
    write()
    for change in patches:
        patch(*change)
    assert_refused(capsys, message, "--ricker", "25")


@pytest.mark.parametrize(
    ("value", "message"),
    [(np.nan, "sample 8 of trace 4 is NaN"), (-np.inf, "4 is infinite"), (1e60, "outside single precision")],
)
def test_bad_samples_leave_an_earlier_output_alone(capsys, value, message):
    data = section()
    data[3, 7] = value
    write(data, code=6)
    OUT.write_text("earlier")
    assert_refused(capsys, message, "--force")


@pytest.mark.parametrize("link", [os.link, os.symlink])
def test_the_input_is_never_overwritten(capsys, link):
    write()
    link(IN, OUT)
    assert_refused(capsys, "is the input", "--force")


def test_other_files_are_overwritten_only_on_request(capsys):
    assert_refused(capsys, "in.sgy: No such file")
    data = write()
    OUT.write_text("1")
    assert_refused(capsys, "--force")
    assert_refused(capsys, "is the input", "--force", "--wavelet", str(OUT))
    assert_refused(capsys, "only one of", "--ricker", "25", "--phase", "minimum")
    assert run("--force") == 0 and np.array_equal(read(), expected(data))


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupted_run_leaves_nothing(monkeypatch, number):
    write()
    monkeypatch.setattr("l1ops_seismic.streaming.write_batch", lambda *_: signal.raise_signal(number))
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)  # background jobs ignore it
    try:
        assert run() == 130
    finally:
        signal.signal(signal.SIGINT, previous)
    assert list(Path().iterdir()) == [IN]


def test_memory_does_not_grow_with_the_file():
    peaks = []
    for traces in (600, 2400):
        data = write(section(traces, 1000))
        tracemalloc.start()
        seismic.deconvolve_segy(IN, OUT, overwrite=True)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < peaks[0] + 2**21  # the larger file has 7 MB more
    assert np.array_equal(read(), expected(data))


def test_the_closing_line_and_the_picture_show_the_fit(capsys):
    data = write()
    assert run("--ricker", "25", "--damping", "auto", "--reweight", "2", "--debias", "--plot", "fit.png") == 0
    residual = data - scipy.signal.convolve(read(), WAVELET[None], "same")
    fit = 20 * np.log10(np.linalg.norm(data) / np.linalg.norm(residual))
    assert f"a fit of {fit:.1f} dB, {np.mean(read() != 0):.1%} spikes" in capsys.readouterr().out
    assert Path("fit.png").read_bytes().startswith(b"\x89PNG")
    OUT.unlink()
    assert_refused(capsys, "fit.png exists", "--plot", "fit.png")
    assert_refused(capsys, "must end in", "--plot", "fit.sgy")

"""Files as other programs write them, built here byte by byte."""

import struct
import tempfile
from pathlib import Path

import l1ops_seismic as seismic
import numpy as np
import pylops
import pytest
import scipy.signal
from hypothesis import given, settings
from hypothesis import strategies as st
from l1ops_seismic.cli import main
from l1ops_seismic.layout import read_layout
from l1ops_seismic.segy import read_batches

WAVELET = seismic.ricker(25, 0.004)
SPIKES = np.random.default_rng(0).uniform(-1, 1, (8, 200)) * (np.arange(200) % 30 == 20)
TRACES = 3000 * scipy.signal.convolve(SPIKES, WAVELET[None], "same")
TYPES = {1: "u4", 2: "i4", 3: "i2", 5: "f4", 6: "f8", 8: "i1", 9: "i8"}


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def ibm(values, zeros=0):
    """With so many zero digits before the fraction."""
    exponents = np.floor(np.log2(np.abs(values) + 1e-30) / 4).astype(int) + 1 + zeros
    return (
        (values < 0) * 2**31
        + (exponents + 64) * 2**24
        + (np.abs(values) / 16.0**exponents * 2**24).astype(int)
    )


def traces_of(words, order, interval=4000, extra=0):
    header = bytearray(240 * (1 + extra))
    struct.pack_into(order + "HH", header, 114, words.shape[1], interval)
    return b"".join(header + row.astype(row.dtype.newbyteorder(order)).tobytes() for row in words)


def segy(words, code, order=">", fields=(), gap=b"", **options):
    head = bytearray(b"\x40" * 3200 + bytes(400))
    for byte, kind, value in [(3217, "H", 4000), (3221, "H", words.shape[1]), (3225, "H", code), *fields]:
        struct.pack_into(order + kind, head, byte - 1, value)
    return bytes(head) + gap + traces_of(words, order, **options)


def contents(path):
    layout = read_layout(path)
    return layout, np.concatenate([batch.samples for batch in read_batches(path, layout)])


@settings(max_examples=100, deadline=None, derandomize=True)
@given(
    code=st.sampled_from(list(TYPES)),
    order=st.sampled_from("<>"),
    revision=st.sampled_from([None, (0, 0), (1, 0), (2, 0), (2, 1)]),
    samples=st.sampled_from([1, 5, 60, 257]),
    counts=st.tuples(*[st.integers(0, 2)] * 4),
    stray=st.binary(min_size=100, max_size=100),
    suffix=st.sampled_from([".sgy", ".su"]),
)
def test_any_layout_makes_the_round_trip(code, order, revision, samples, counts, stray, suffix):
    (zeros, texts, extra, trailers), values = (
        counts,
        np.random.default_rng(0).integers(-99, 99, (3, samples)) * 1.0,
    )
    words = (ibm(values, zeros) if code == 1 else values).astype(TYPES[code])
    fields, gap, tail = [(3501, "2s", bytes(revision or (0, 0)))], b"\x40" * 3200 * texts, b""
    if revision is None:
        content = traces_of(values.astype("f4"), order)
    elif revision[0] < 2:
        fields += [(3261, "100s", stray), (3505, "96s", stray)] + [(3505, "H", texts)] * revision[0]
        content = segy(words, code, order, fields, gap * revision[0])
    else:
        gap, tail = gap + bytes(37 * zeros), b"end".ljust(3200) * trailers
        fields += [(3507, "H" if revision[1] else "I", extra)] + [(3509, "H", 7)] * revision[1]
        fields += [
            (3217, "H", 1),
            (3273, "d", 4000),
            (3505, "H", texts),
            (3521, "Q", (3600 + len(gap)) * bool(zeros)),
        ]
        content = segy(words, code, order, [*fields, (3529, "i", trailers)], gap, extra=extra) + tail
    with tempfile.TemporaryDirectory() as folder:
        source, target = Path(folder, "in.su" if revision is None else "in.sgy"), Path(folder, "out" + suffix)
        source.write_bytes(content)
        layout, found = contents(source)
        assert layout.dt == 0.004 and np.array_equal(found, values)
        seismic.deconvolve_segy(source, target, [1.0], damping=1e-9)
        written, found = contents(target)
        assert (written.dt, written.endian) == (0.004, layout.endian) and np.allclose(
            found, values, atol=1e-4
        )
        assert suffix == ".su" or target.read_bytes().endswith(tail)


def test_text_headers_may_end_in_a_stanza():
    gap = "first".ljust(3200).encode("cp037") + "((SEG: EndText))".ljust(3200).encode("cp037")
    Path("in.sgy").write_bytes(segy(TRACES, 6, fields=[(3501, "B", 1), (3505, "h", -1)], gap=gap))
    assert np.array_equal(contents(Path("in.sgy"))[1], TRACES)


def deconvolved(capsys, content, *options):
    """Whether the spikes were found, and the warnings."""
    Path("in.sgy").write_bytes(content)
    assert main(["deconvolve", "in.sgy", "out.sgy", "--force", *map(str, options)]) == 0
    found = np.fromfile("out.sgy", ">f4", offset=3600).reshape(len(SPIKES), -1)[:, 60:]
    return np.allclose(found / 3000, SPIKES, atol=0.05), capsys.readouterr().err


def test_faults_of_the_headers_are_named_and_can_be_overridden(capsys):
    def outcome(words, code, *options, **more):
        return deconvolved(capsys, segy(words, code, **more), "--ricker", 25, *options)

    singles, words = (
        (TRACES + np.random.default_rng(0).normal(size=TRACES.shape)).astype("f4"),
        ibm(TRACES).astype("u4"),
    )
    assert outcome(singles, 5) == outcome(words, 1) == outcome(singles, 1, "--format", "ieee") == (True, "")
    assert (
        outcome(words, 0, "--format", "ibm") == outcome(singles, 5, "--interval", 4, interval=1) == (True, "")
    )
    assert (
        "--format ieee" in outcome(singles, 1)[1]
        and "--format ibm" in outcome(ibm(singles).astype("u4"), 5)[1]
    )
    found, said = outcome(singles, 5, fields=[(3217, "H", 2000)])
    assert found and "took 4 ms, and not 2 ms" in said
    found, said = outcome(np.rint(TRACES + 32768).astype("u2"), 11)
    assert found and "bias of up to 32768" in said


TIMES = 0.004 * (np.arange(WAVELET.size) - WAVELET.size // 2)
WAVELET_FILES = {
    "named": "amplitude\n" + "\n".join(map(str, WAVELET)),
    "pandas": "0\n" + "\n".join(map(str, WAVELET)),
    "starts with zero": "0\n" + "\n".join(map(str, WAVELET[1:])),
    "indexed": ",0\n" + "\n".join(f"{k},{v}" for k, v in enumerate(WAVELET)),
    "row": " ".join(map(str, WAVELET)),
    "seconds, off centre": "t;w\n"
    + "\n".join(f"{t:.4f};{v}" for t, v in zip(TIMES[4:], WAVELET[4:], strict=True)).replace(".", ","),
    "milliseconds": "0,1\n" + "\n".join(f"{1e3 * t},{v}" for t, v in zip(TIMES, WAVELET, strict=True)),
}


@pytest.mark.parametrize("form", WAVELET_FILES)
def test_a_wavelet_file_puts_no_spike_out_of_place(capsys, form):
    Path("w.csv").write_text(WAVELET_FILES[form])
    assert deconvolved(capsys, segy(TRACES, 6), "--wavelet", "w.csv")[0]


def test_a_wavelet_of_another_interval_is_refused():
    Path("in.sgy").write_bytes(segy(TRACES, 6))
    np.savetxt("w.txt", np.column_stack([TIMES / 2, WAVELET]))
    with pytest.raises(ValueError, match=r"steps of 0\.002, but the sample interval is 4 ms"):
        seismic.deconvolve_segy("in.sgy", "out.sgy", "w.txt")


def test_the_plugin_needs_no_ndarray_multiplication():
    def run():
        R = seismic.radon_operator(np.arange(8), [0, 1e-3], 200, wavelet=WAVELET)
        holed = TRACES * (np.arange(8) != 3)[:, None]
        return (
            seismic.deconvolve(TRACES, damping="auto"),
            seismic.sparse_radon(TRACES, R),
            seismic.interpolate(holed),
        )

    with pylops.disabled_ndarray_multiplication():
        found = run()
    assert all(map(np.array_equal, found, run()))

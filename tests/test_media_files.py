"""Pictures, stacks, sounds and archives are read with their own values, and written alike."""

import gzip
import itertools
import sys
import tempfile
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.io.wavfile
import scipy.sparse
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image, ImageOps

import l1ops
from l1ops.cli import main
from l1ops.files.plain_text import read_plain_table
from l1ops.files.tables import Hints, read_table

RNG = np.random.default_rng(0)
MATRIX = np.array([[1.5, -2.25, 0], [1234.5, 0.125, 3]])


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def copied(source, target):
    """With no noise, `denoise` writes what it read."""
    assert main(["denoise", str(source), str(target), "--noise", "0", "--force"]) == 0
    return target


def values_of(shape, dtype, seed=0):
    rng, dtype = np.random.default_rng(seed), np.dtype(dtype)
    if dtype.kind in "fc":
        return (rng.normal(size=shape) * (1 + 1j if dtype.kind == "c" else 1)).astype(dtype)
    return rng.integers(
        max(np.iinfo(dtype).min, -(2**52)), min(np.iinfo(dtype).max, 2**52), shape, dtype, True
    )


@settings(max_examples=120, deadline=None, derandomize=True)
@given(
    dtype=st.sampled_from(["u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f2", "f4", "f8", "c8"]),
    byteorder=st.sampled_from("<>"),
    compression=st.sampled_from([None, "zlib", "lzw", "packbits", "zstd"]),
    samples=st.integers(1, 5),
    pages=st.sampled_from([(), (2,), (5,)]),
    flags=st.tuples(*[st.booleans()] * 5),
)
def test_any_tiff_layout_makes_the_round_trip(dtype, byteorder, compression, samples, pages, flags):
    is_planar, is_rgb, is_tiled, is_big, has_overview = flags
    truth = values_of((*pages, 7, 9) + (samples,) * (samples > 1), dtype)
    stored = np.moveaxis(truth, -1, -3) if is_planar and samples > 1 else truth
    options = {"compression": compression, "tile": (16, 16) if is_tiled else None, "metadata": None}
    options |= {"photometric": "rgb" if is_rgb and samples > 2 else "minisblack", "resolution": (20, 40)}
    if samples > 1:
        options["planarconfig"] = "separate" if is_planar else "contig"
        options["extrasamples"] = [0] * (samples - (3 if options["photometric"] == "rgb" else 1))
    with tempfile.TemporaryDirectory() as folder:
        with tifffile.TiffWriter(
            source := Path(folder, "in.tif"), byteorder=byteorder, bigtiff=is_big
        ) as file:
            file.write(stored, **options)
            if has_overview:
                file.write(np.zeros((2, 3), "u1"), subfiletype=1, metadata=None)
        assert np.array_equal(l1ops.read_array(source), truth)
        with tifffile.TiffFile(copied(source, Path(folder, "out.tif"))) as file:
            found = file.asarray()
            assert found.dtype == dtype and np.array_equal(found, stored)
            assert file.pages[0].resolution == (20, 40)


@pytest.mark.parametrize("orientation", range(1, 9))
def test_a_tiff_is_turned_upright_as_a_photograph_is(orientation):
    pixels, exif = values_of((4, 6, 3), "u1"), Image.Exif()
    exif[274] = orientation
    Image.fromarray(pixels).save("a.png", exif=exif)
    tifffile.imwrite("a.tif", pixels, extratags=[(274, "H", 1, orientation)])
    assert np.array_equal(l1ops.read_array("a.tif"), ImageOps.exif_transpose(Image.open("a.png")))


@pytest.mark.parametrize("mode", ["1", "P", "CMYK", "YCbCr", "LA", "RGBA"])
def test_the_colours_of_a_tiff_are_those_that_pillow_shows(mode):
    image = (
        Image.fromarray(values_of((6, 8, 4), "u1")).convert("RGB" if mode[-1] != "A" else mode).convert(mode)
    )
    image.save("a.tif")
    shown = np.asarray(image.convert({"1": "L", "LA": "LA", "RGBA": "RGBA"}.get(mode, "RGB")), float)
    assert np.allclose(tifffile.imread(copied("a.tif", "b.tif")), shown, atol=1)


@pytest.mark.parametrize(
    ("kind", "axes", "size"),
    [("imagej", "TZCYX", {"spacing": 2.5, "unit": "um"}), ("ome", "CZYX", {"PhysicalSizeX": 0.25})],
)
def test_a_stack_keeps_its_axes_and_its_channels_apart(kind, axes, size):
    shape = tuple({"T": 2, "Z": 3, "C": 2}.get(letter, 16) for letter in axes)
    channel = np.indices(shape)[axes.index("C")]
    clean = np.where(channel, 100, 5000) + np.where(channel, 30, 1500) * (np.arange(16) > 7)
    noisy = np.rint(clean + RNG.normal(size=shape) * np.where(channel, 5, 200)).astype("u2")
    tifffile.imwrite("a.tif", noisy, **{kind: True}, photometric="minisblack", metadata={"axes": axes} | size)
    assert main(["denoise", "a.tif", "b.tif"]) == 0
    with tifffile.TiffFile("b.tif") as file:
        assert file.series[0].axes == axes and np.std((file.asarray() - clean)[channel == 1]) < 3
        assert all(str(value) in file.pages[0].description for value in size.values())


@pytest.mark.parametrize("options", [{}, {"imagej": True}, {"compression": "zlib"}, {"metadata": None}])
def test_a_stack_that_is_cut_short_is_refused(options):
    tifffile.imwrite("a.tif", values_of((6, 16, 16), "u2"), **options)
    Path("a.tif").write_bytes(Path("a.tif").read_bytes()[:2000])
    with pytest.raises(ValueError, match=r"a\.tif"):
        l1ops.read_array("a.tif")


@pytest.mark.parametrize(("white", "colours"), list(itertools.product([15, 255, 4095, 65535], [(), (3,)])))
def test_netpbm_keeps_its_scale_and_depth(white, colours):
    pixels = RNG.integers(white + 1, size=(4, 5, *colours))
    binary = (
        f"P{6 if colours else 5}\n5 4\n{white}\n".encode()
        + pixels.astype("u1" if white < 256 else ">u2").tobytes()
    )
    Path("a.ppm").write_bytes(binary)
    Path("text.ppm").write_text(
        f"P{3 if colours else 2}\n# a comment\n5 4 {white}\n" + " ".join(map(str, pixels.flat))
    )
    assert np.array_equal(l1ops.read_array("a.ppm"), pixels)
    assert (
        Path(copied("a.ppm", "b.ppm")).read_bytes()
        == Path(copied("text.ppm", "c.ppm")).read_bytes()
        == binary
    )


@pytest.mark.parametrize(("dtype", "shape"), [("u1", (50,)), ("i2", (50, 2)), ("i4", (50, 6)), ("f4", (50,))])
def test_a_sound_keeps_its_rate_and_type(dtype, shape):
    scipy.io.wavfile.write("a.wav", 22050, samples := values_of(shape, dtype))
    rate, found = scipy.io.wavfile.read(copied("a.wav", "b.wav"))
    assert (rate, found.dtype) == (22050, dtype) and np.array_equal(found, samples)


def test_a_solution_is_written_as_a_picture(capsys):
    pixels = values_of((4, 6), "u1")
    Image.fromarray(pixels).save("y.png")
    np.save("y.npy", pixels / 1e3 - 1)
    solve = [
        "solve",
        "--operator",
        "convolution",
        "-O",
        "shape=4,6",
        "-O",
        "kernel=[[1]]",
        "--lam",
        "0",
        "--force",
        "--out",
        "x.png",
        "--data",
    ]
    assert main([*solve, "y.png"]) == 0 and np.array_equal(Image.open("x.png"), pixels)
    assert main([*solve, "y.npy"]) == 0 and "as black" in capsys.readouterr().err
    assert np.allclose(Image.open("x.png"), (pixels - pixels.min()) * (255 / np.ptp(pixels)), atol=0.51)
    np.save("A.npy", np.eye(24))
    np.save("y.npy", np.ones(24))
    assert main(["solve", "--matrix", "A.npy", "--data", "y.npy", "--lam", "0", "--out", "z.png"]) == 2
    assert "--shape" in capsys.readouterr().err


def test_a_name_reaches_into_a_struct():
    problem = {"A": scipy.sparse.csc_array(MATRIX), "name": "text", "aux": {"b": MATRIX[0]}}
    scipy.io.savemat("a.mat", {"Problem": problem})
    assert np.array_equal(l1ops.read_array("a.mat:Problem.aux.b"), MATRIX[0])
    assert np.array_equal(l1ops.read_array("a.mat", name="A").toarray(), MATRIX)
    with pytest.raises(ValueError, match=r"holds Problem\.A, Problem\.aux\.b but no Problem"):
        l1ops.read_array("a.mat:Problem")


def test_matlab_73_is_read_by_columns():
    sparse, pairs = (
        scipy.sparse.csc_array(MATRIX),
        np.rec.fromarrays([MATRIX.T, -MATRIX.T], names="real,imag"),
    )
    with h5py.File("a.mat", "w", userblock_size=512) as file:
        file.update({"P/A": MATRIX.T, "Z": pairs, "text": np.uint16([65, 66])})
        file.update({"S/data": sparse.data, "S/ir": sparse.indices, "S/jc": sparse.indptr})
        for name, kind in {"P/A": "double", "Z": "double", "S": "double", "text": "char"}.items():
            file[name].attrs["MATLAB_class"] = np.bytes_(kind)
        file["S"].attrs["MATLAB_sparse"] = 2
    assert np.array_equal(l1ops.read_array("a.mat:P.A"), MATRIX)
    assert np.array_equal(l1ops.read_array("a.mat:Z"), MATRIX * (1 - 1j))
    assert np.array_equal(l1ops.read_array("a.mat:S").toarray(), MATRIX)
    with pytest.raises(ValueError, match=r"holds P\.A, S, Z but no text"):
        l1ops.read_array("a.mat:text")


def test_plain_hdf5_is_read_as_it_lies_and_unpacked():
    with h5py.File("a.h5", "w") as file:
        file.update(
            {
                "run/data": MATRIX.astype(">f4"),
                "packed": np.int16([2, -99]),
                "far": h5py.ExternalLink("b.h5", "x"),
            }
        )
        file["packed"].attrs.update(scale_factor=0.5, add_offset=10, _FillValue=-99)
    assert (
        np.array_equal(l1ops.read_array("a.h5"), MATRIX) and l1ops.read_array("a.h5:/run/data").dtype == "f4"
    )
    assert np.array_equal(l1ops.read_array("a.h5:packed"), [11, np.nan], equal_nan=True)
    with pytest.raises(ValueError, match="no far"):
        l1ops.read_array("a.h5:far")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"SIMPLE  =                    T".ljust(2880), "FITS.*astropy"),
        (gzip.compress(bytes(344) + b"n+1\0" + bytes(99), mtime=0), "NIfTI.*nibabel"),
        (b"II*\0".ljust(128, b"\0") + b"DICM", "DICOM.*pydicom"),
        (b"\x40" * 3200 + bytes(24) + b"\0\5" + bytes(999), "SEG-Y.*l1ops-seismic"),
    ],
    ids=["fits", "nifti", "dicom", "segy"],
)
def test_other_formats_are_named_with_what_to_do(content, message):
    Path("file").write_bytes(content)
    with pytest.raises(ValueError, match=message):
        l1ops.read_array("file")


@pytest.mark.parametrize(("module", "start"), [("tifffile", b"II*\0"), ("h5py", b"\x89HDF\r\n\x1a\n")])
def test_a_missing_reader_names_the_extra(monkeypatch, module, start):
    Path("file").write_bytes(start)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ValueError, match=r"l1ops\[files\]"):
        l1ops.read_array("file")


@pytest.mark.filterwarnings("ignore::UserWarning")
@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    separator=st.sampled_from([",", ";", "\t", " ", ", "]),
    columns=st.integers(1, 4),
    spelling=st.sampled_from(["{:.17g}", "{:.3f}", "{:.0f}", "{:e}"]),
    top=st.sampled_from(["", "\ufeff", "# a comment\n", "A title\n\n", "0\n"]),
    slip=st.sampled_from(["", "", "", "\n", "nan\n", "1,5\n", "1e999\n", "1 2 3 4 5\n", "1-2\n"]),
    end=st.sampled_from(["\n", "\r\n"]),
)
def test_the_fast_reader_gives_what_the_careful_one_does(separator, columns, spelling, top, slip, end):
    rows = np.random.default_rng(0).normal(0, 50, (40, columns))
    body = "".join(separator.join(map(spelling.format, row)) + "\n" for row in rows)
    text = top + body * (2**15 // len(body) + 2) + slip + body
    fast = read_plain_table(text.replace("\n", end).encode(), Hints())
    if fast is not None:
        assert np.array_equal(fast.values, read_table(text.lstrip("\ufeff"), Hints()).values)
    assert fast is not None or slip or top == "0\n" or spelling in ("{:.0f}", "{:.3f}")

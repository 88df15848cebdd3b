import os
import pickle
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from l1ops_imaging import Tomography, reconstruct

import l1ops
from l1ops.testing import check_operator


def length_in_pixel(source, receiver, corner):
    """Clip the segment to the unit square, one axis at a time. It must not be parallel to an axis."""
    step = receiver - source
    enter, leave = np.sort([(corner - source) / step, (corner + 1 - source) / step], axis=0)
    return max(min(*leave, 1) - max(*enter, 0), 0) * np.linalg.norm(step)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(1, 7), st.integers(1, 7), st.integers(0, 2**32), st.sampled_from([0, 3000, 1e6]))
def test_every_method_agrees_with_clipped_segments(rows, columns, seed, memory):
    sources, receivers = np.random.default_rng(seed).uniform(-4, 11, (2, 20, 2))
    pixels = np.argwhere(np.ones((rows, columns)))
    matrix = np.array(
        [[length_in_pixel(*ray, p) for p in pixels] for ray in zip(sources, receivers, strict=True)]
    )
    A = Tomography((rows, columns), sources=sources, receivers=receivers, memory=memory)
    np.testing.assert_allclose(A.matvec(np.ones(len(pixels), np.float32)), matrix.sum(axis=1), atol=1e-5)
    np.testing.assert_allclose(A.matmat(np.eye(len(pixels))), matrix, atol=1e-9)
    np.testing.assert_allclose(A.rmatmat(np.eye(20)), matrix.T, atol=1e-9)
    np.testing.assert_allclose(A.columns(np.arange(len(pixels))), matrix, atol=1e-9)
    np.testing.assert_allclose(A.column_norms(), np.linalg.norm(matrix, axis=0), atol=1e-9)
    assert A.norm_estimate() >= np.linalg.norm(matrix, 2) * (1 - 1e-9)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"shape": (7, 12), "angles": [0, 45, 90, 135, 180, -30]},
        {"shape": 6, "angles": 4, "detectors": 7},
        {
            "shape": 4,
            "sources": np.argwhere(np.ones((5, 5)))[:, None],
            "receivers": np.argwhere(np.ones((5, 5))),
        },
    ],
    ids=["default", "oblong", "along-edges", "between-all-corners"],
)
def test_conforms(options):
    A = l1ops.load_operator("tomography", **options)
    check_operator(A)
    np.testing.assert_allclose(A.columns(np.arange(A.shape[1])), A.todense(), atol=1e-12)
    assert A.has_cheap_columns


def test_the_sinogram_of_a_gaussian_is_known():
    rows, columns = np.indices((64, 64)) - 31.5
    image = np.exp(-((rows + 6) ** 2 + (columns - 10) ** 2) / 50)  # 10 to the right of the centre, and 6 up
    angles = np.array([0, 20, 45, 90, 140])
    centres = 10 * np.cos(np.radians(angles)) + 6 * np.sin(np.radians(angles))
    expected = np.sqrt(50 * np.pi) * np.exp(-((np.arange(64) - 31.5 - centres[:, None]) ** 2) / 50)
    np.testing.assert_allclose(Tomography(64, angles, 64) @ image, expected, atol=0.06)


def test_a_ray_along_an_edge_counts_half_for_each_side():
    sinogram = Tomography(2, [0, 90], 3) @ np.array([[1.0, 2.0], [3.0, 4.0]])
    np.testing.assert_allclose(sinogram, [[2, 5, 3], [3.5, 5, 1.5]], atol=1e-8)


@pytest.mark.parametrize(("given", "kept"), [("f", "f"), ("D", "D"), ("i", "d"), (">f8", "d")])
def test_products_keep_the_precision(given, kept):
    A = pickle.loads(pickle.dumps(Tomography(3, [0], 3)))
    image, back = A.matvec(np.ones(9, given)), A.rmatvec(np.ones(3, given))
    assert (image.dtype, back.dtype) == (np.dtype(kept), np.dtype(kept))
    assert (image.tolist(), back.tolist()) == ([3] * 3, [1] * 9)


@pytest.mark.parametrize("method", ["homotopy", "working-set", "fista"])
def test_solvers_find_point_anomalies(method):
    A, truth = Tomography(20, 10), np.zeros((20, 20))
    truth[[3, 9, 15], [12, 4, 16]] = 1, -2, 3
    result = l1ops.solve(A, A @ truth, lam=0.01, method=method)
    assert result.converged
    np.testing.assert_allclose(result.x, truth, atol=0.01)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shape": (4, 4, 4)}, "rows, columns"),
        ({"shape": (4, 0)}, "shape must be a positive whole"),
        ({"angles": 22.5}, "number of angles"),
        ({"angles": [0, np.nan]}, "angles .* NaN"),
        ({"detectors": "many"}, "detectors must hold numbers"),
        ({"sources": [0, 0]}, "both sources and receivers"),
        ({"sources": [0, 0], "receivers": [1, 1], "angles": 3}, "or else angles"),
        ({"sources": [0, 0, 0], "receivers": [1, 1, 1]}, "row, column"),
        ({"sources": [0, 1e300], "receivers": [1, 1]}, "in pixels"),
        ({"sources": np.zeros((3, 2)), "receivers": np.ones((4, 2))}, "do not pair"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        Tomography(**options)


def test_a_column_outside_the_image_is_refused():
    with pytest.raises(IndexError, match="0 to 15"):
        Tomography(4).columns([16])


def test_it_runs_where_no_cache_can_be_written(tmp_path):
    # Permissions do not stop root, so numba is left with one place to try, and that lies under a file.
    (tmp_path / "file").touch()
    places = {
        "NUMBA_CACHE_LOCATOR_CLASSES": "UserProvidedCacheLocator",
        "NUMBA_CACHE_DIR": str(tmp_path / "file/cache"),
    }
    script = "import numpy, l1ops_imaging; print(l1ops_imaging.Tomography(2, [0], 2) @ numpy.ones((2, 2)))"
    run = subprocess.run(
        [sys.executable, "-c", script], env=os.environ | places, capture_output=True, text=True
    )
    assert run.stdout.strip() == "[[2. 2.]]", run.stderr


def test_scaling_the_wavelet_levels_saves_products_and_keeps_the_minimum():
    A, W = Tomography(64, 20), l1ops.Wavelet((64, 64))
    y = A @ np.pad(np.ones((30, 20)), [(10, 24), (30, 14)]) + np.random.default_rng(0).normal(0, 0.3, A.dimsd)
    scaled, plain = reconstruct(A, y, lam=0.3), l1ops.solve(A @ W.H, y, lam=0.3, weights=~W.coarse)
    assert scaled.objective == pytest.approx(plain.objective, rel=1e-3)
    assert scaled.products < 0.7 * plain.products

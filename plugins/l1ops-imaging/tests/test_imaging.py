import pickle
import subprocess
import sys

import numpy as np
import pytest
import pywt
from l1ops_imaging import Tomography, inpainting, kspace_mask, mri, reconstruct
from l1ops_imaging.gradient import gradient

import l1ops
from l1ops.testing import check_operator


def centred_fft(image):
    return np.fft.fftshift(np.fft.fftn(np.fft.ifftshift(image), norm="ortho"))


def complex_noise(shape, seed=0):
    real, imaginary = np.random.default_rng(seed).standard_normal((2, *shape))
    return real + 1j * imaginary


def boxes(shape=(16, 16)):
    image = np.ones(shape)
    image[4:12, 2:8] = 3
    return image


@pytest.mark.parametrize("name", ["mri", "inpainting"])
def test_the_defaults_are_registered_and_conform(name):
    check_operator(l1ops.load_operator(name))
    assert l1ops.load_operator(name, shape=(6, 9)).dims == (6, 9)


@pytest.mark.parametrize("shape", [(8, 8), (7, 10), (4, 5, 3)])
def test_mri_samples_the_centred_spectrum(shape):
    image, coils, mask = complex_noise(shape), complex_noise((3, *shape), 1), kspace_mask(shape, 2)
    np.testing.assert_allclose(mri(mask=mask) @ image, centred_fft(image)[mask], atol=1e-12)
    A = mri(mask=mask, sensitivities=coils)
    np.testing.assert_allclose(A @ image, [centred_fft(coil * image)[mask] for coil in coils], atol=1e-12)
    check_operator(A)


def test_a_mask_of_lines_broadcasts():
    image, lines = complex_noise((4, 6)), np.array([[1], [0], [1], [0]])
    np.testing.assert_allclose(mri((4, 6), lines) @ image, centred_fft(image)[::2].ravel(), atol=1e-12)


def test_the_mask_keeps_its_share_and_the_centre():
    mask, lines = kspace_mask((64, 48), 4), kspace_mask((64, 48), 4, lines=True)
    assert mask.sum() == lines.sum() == 64 * 12
    assert mask[28:37, 21:28].all() and lines[31:34].all()
    assert (lines == lines[:, :1]).all()
    assert np.array_equal(mask, kspace_mask((64, 48), 4))
    assert not np.array_equal(mask, kspace_mask((64, 48), 4, seed=1))


@pytest.mark.parametrize("mask_shape", [(5, 6), (5, 6, 3)])
def test_inpainting_keeps_the_known_samples(mask_shape):
    rng = np.random.default_rng(0)
    image, mask = rng.random((5, 6, 3)), rng.random(mask_shape) < 0.5
    A = inpainting(image.shape, mask)
    np.testing.assert_array_equal(A @ image, image[mask])
    check_operator(A)


@pytest.mark.parametrize("A", [Tomography(16, 6), mri(16), inpainting(16)], ids=["rays", "mri", "inpainting"])
def test_the_wavelet_solution_meets_the_optimality_conditions(A):
    def coefficients(image):
        return pywt.coeffs_to_array(pywt.wavedec2(image.reshape(16, 16), "db2", "periodization", 2))[0]

    y, lam = A @ boxes(), 0.2
    result = reconstruct(A, y, lam=lam, wavelet="db2", level=2, tol=1e-9)
    c, pull = coefficients(result.x), coefficients(A.rmatvec((y - A @ result.x).ravel()))
    assert result.converged and result.residual.shape == y.shape
    np.testing.assert_allclose(pull[:4, :4], 0, atol=1e-3)
    c[:4, :4] = 0
    support = np.abs(c) > 1e-6
    np.testing.assert_allclose(pull[support], lam * c[support] / np.abs(c[support]), atol=1e-3)
    assert np.abs(pull).max() <= lam + 1e-3
    assert result.l1_norm == pytest.approx(np.abs(c).sum())


@pytest.mark.parametrize("options", [{"wavelet": "haar"}, {"penalty": "tv", "tol": 1e-2}], ids=["haar", "tv"])
def test_a_complex_image_is_recovered_from_half_of_kspace(options):
    image, mask = boxes() * np.exp(0.7j), kspace_mask(16, 2)
    result = reconstruct(mri(mask=mask), centred_fft(image)[mask], lam=1e-3, **options)
    assert result.converged
    np.testing.assert_allclose(result.x, image, atol=0.02)


@pytest.mark.parametrize(("penalty", "more"), [("wavelet", {}), (["tv", "wavelet"], {"weights": [1, 0.3]})])
def test_bounds_ridge_and_data_weights_are_about_the_image(penalty, more):
    A, W = l1ops.Convolution((16, 16), np.ones((3, 3)) / 9), l1ops.Wavelet((16, 16), "haar", 2)
    image = np.kron(np.random.default_rng(0).random((4, 4)), np.ones((4, 4)))
    known = np.random.default_rng(1).random(image.shape) < 0.7
    y, options = (
        np.where(known, A @ image, np.nan),
        {"lam": 0.01, "data_weights": known, "wavelet": "haar", "level": 2},
    )
    result = reconstruct(A, y, penalty=penalty, bounds=(0.2, 0.8), ridge=0.01, **options, **more)
    x = result.x
    size = abs(W @ x)[~W.coarse].sum()
    if more:
        size = (
            0.3 * size
            + np.hypot(np.diff(x, axis=0, append=x[-1:]), np.diff(x, axis=1, append=x[:, -1:])).sum()
        )
    assert result.converged and (x.min(), x.max()) == (0.2, 0.8)
    assert result.objective == pytest.approx(
        np.nansum((y - A @ x) ** 2) / 2 + 0.01 * size + 0.005 * np.sum(x * x)
    )
    assert reconstruct(A, y, **options).dual.shape == y.shape


def test_total_variation_is_isotropic_and_may_be_positive():
    A = Tomography(16, 8)
    result = reconstruct(A, A @ (boxes() - 1), lam=0.1, penalty="tv", positive=True, tol=1e-2)
    down, right = (np.diff(result.x, axis=k, append=result.x.take([-1], k)) for k in (0, 1))
    assert result.l1_norm == pytest.approx(np.hypot(down, right).sum())
    assert result.x.min() >= 0
    np.testing.assert_allclose(result.x, boxes() - 1, atol=0.1)


def test_colour_of_an_odd_size_stays_in_single_precision():
    image = (boxes((15, 13))[..., None] * [1, 2, 3]).astype(np.float32)
    mask = np.random.default_rng(0).random((15, 13)) < 0.8
    result = reconstruct(
        inpainting(image.shape, mask), image[mask], lam=0.01, wavelet="haar", level=2, axes=(0, 1)
    )
    assert result.converged and result.x.dtype == np.float32
    assert np.median(np.abs(result.x - image)[~mask]) < 0.1


def test_a_start_is_an_image():
    A = Tomography(16, 6)
    cold = reconstruct(A, A @ boxes(), lam=0.2, wavelet="haar", method="fista", tol=1e-6)
    warm = reconstruct(A, A @ boxes(), lam=0.2, wavelet="haar", method="fista", x0=cold.x)
    assert warm.converged and warm.iterations < cold.iterations / 10


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: mri(mask=np.zeros((4, 4))), "nothing is measured"),
        (lambda: mri(mask=[1, 0, 1]), "two axes"),
        (lambda: mri(8, np.ones((4, 4))), "mask has shape"),
        (lambda: mri(8, sensitivities=np.ones((2, 4, 4))), "sensitivities must have the shape"),
        (lambda: inpainting(mask=[3, 7, 9]), "True .or 1."),
        (lambda: inpainting(8, np.ones((4, 4))), "mask has shape"),
        (lambda: mri(trajectory=[[0, 0]]), "needs the image's shape"),
        (lambda: mri(8, trajectory=np.ones((2, 5))), "along its last axis"),
        (lambda: kspace_mask(8, 0.5), "acceleration"),
        (lambda: reconstruct(mri(8), np.ones((8, 8)), lam=1), r"data\[mask\]"),
        (lambda: reconstruct(mri(8), np.ones(16), lam=1, penalty="l2"), "penalty"),
        (lambda: reconstruct(mri(8), np.ones(16), lam=1, weights=2), "for weights"),
        (
            lambda: reconstruct(mri(8), np.ones(16), lam=1, penalty=["tv"], weights=[1, 2]),
            "one number for each",
        ),
        (lambda: reconstruct(mri(8), np.ones(16), lam=1, x0=[1, 2]), "x0 has shape"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("penalty", ["wavelet", "tv"])
def test_reconstruct_chooses_its_lam(penalty):
    rng = np.random.default_rng(0)
    image, mask = np.kron(rng.random((3, 3)), np.ones((12, 12))), rng.random((36, 36)) < 0.8
    A, y = inpainting(mask=mask), (image + 0.1 * rng.normal(size=image.shape))[mask]
    chosen = reconstruct(A, y, lam="auto", penalty=penalty, wavelet="haar")
    others = [
        reconstruct(A, y, lam=chosen.lam * factor, penalty=penalty, wavelet="haar") for factor in (0.1, 10)
    ]
    assert chosen.converged and np.linalg.norm(chosen.x - image) < min(
        np.linalg.norm(each.x - image) for each in others
    )


def head_and_coils():
    """The maps are zero outside the head, as ESPIRiT crops them."""
    y, x = np.indices((40, 36)) / 40 - 0.45
    seen = np.hypot(y, x) < 0.36
    coils = [
        np.exp(-2 * ((y - a) ** 2 + (x - b) ** 2) + 2j * a * x) for a in (-0.5, 0.5) for b in (-0.5, 0.5)
    ]
    return 1.0 * (np.hypot(y, x) < 0.3) - 0.5 * (np.hypot(y - 0.1, x) < 0.1), np.array(coils) * seen, seen


@pytest.mark.parametrize(
    "options",
    [{}, {"penalty": "tv"}, {"penalty": ["tv", "wavelet"]}, {"translation_invariant": True}],
    ids=["wavelet", "tv", "both", "shifts"],
)
def test_what_no_coil_sees_is_zero(options):
    image, coils, seen = head_and_coils()
    A = mri(mask=kspace_mask(image.shape, 3), sensitivities=coils)
    result = reconstruct(A, (A @ image).astype(np.complex64), lam=1e-3, tol=1e-2, **options)
    assert result.converged and result.x.dtype == np.complex64 and not result.x[~seen].any()
    assert np.linalg.norm(result.x - image) < 0.15 * np.linalg.norm(image)


def test_what_no_ray_crosses_is_zero_unless_it_is_to_be_filled():
    A = Tomography(16, [0, 90], detectors=8)
    seen = A.column_norms().reshape(16, 16) > 0
    left, filled = (
        reconstruct(A, A @ np.ones((16, 16)), lam=0.1, penalty="tv", fill=f).x for f in (None, True)
    )
    assert np.allclose(left, seen, atol=1e-3) and np.allclose(filled, 1, atol=1e-3) and not seen.all()


@pytest.mark.parametrize("shape", [(12, 9), (6, 7, 5)])
def test_the_gradient_within_a_mask_inverts_its_gram_matrix(shape):
    rng = np.random.default_rng(0)
    D, _ = gradient(shape, None, rng.random(shape) < 0.7)
    check_operator(D)
    v = D.rmatvec(complex_noise(D.shape[:1]))
    assert np.linalg.norm(D.rmatvec(D.matvec(D.gram_solver()(v))) - v) < 2e-3 * np.linalg.norm(v)


@pytest.mark.parametrize("shape", [(48, 48, 1), (48, 48, 4), (3, 48, 48)])
def test_a_short_axis_does_not_spoil_the_wavelets(shape):
    short, plane, mask = int(np.argmin(shape)), np.kron(boxes(), np.ones((3, 3))), kspace_mask(48, 3)
    volume, masks = (np.broadcast_to(np.expand_dims(each, short), shape) for each in (plane, mask))
    flat = reconstruct(mri(mask=mask), centred_fft(plane)[mask], lam=2e-3, tol=0.1).x
    found = reconstruct(mri(mask=masks), centred_fft(volume)[masks], lam=2e-3, tol=0.1).x
    assert np.std(found - volume) < 1.2 * np.std(flat - plane)


def test_all_shifts_are_the_mean_of_the_shifted_penalties():
    image, W = np.random.default_rng(0).normal(size=(8, 8)), l1ops.Wavelet((8, 8), "db2", 2)
    result = reconstruct(
        inpainting(mask=np.ones((8, 8))),
        image.ravel(),
        lam=0.1,
        wavelet="db2",
        level=2,
        translation_invariant=True,
    )
    sizes = [abs(W @ np.roll(result.x, shift, (0, 1))).sum() for shift in np.ndindex(4, 4)]
    assert result.converged and result.l1_norm == pytest.approx(np.mean(sizes))


@pytest.mark.parametrize("shape", [(8, 8), (7, 10), (4, 5, 3)])
def test_a_trajectory_samples_the_sum_that_defines_it(shape):
    image, coils = complex_noise(shape), complex_noise((2, *shape), 1)
    points = np.random.default_rng(0).uniform(-0.7, 0.7, (3, 5, len(shape))) * shape
    waves = np.exp(-2j * np.pi * (points / shape) @ (np.argwhere(np.ones(shape)) - np.array(shape) // 2).T)
    A = mri(trajectory=points, sensitivities=coils)
    truth = np.einsum("stp,cp->cst", waves, (coils * image).reshape(2, -1)) / np.sqrt(image.size)
    np.testing.assert_allclose(A @ image, truth, atol=3e-5)
    check_operator(pickle.loads(pickle.dumps(A)))


def test_a_trajectory_in_radians_draws_a_warning():
    with pytest.warns(UserWarning, match="cycles per field of view"):
        mri(64, trajectory=[[0, 3.1], [-3.1, 0]])


def test_operators_of_sigpy_are_taken_as_they_are():
    # In another process, since importing SigPy starts MPI.
    script = """
import sys; sys.modules["mpi4py"] = None
import numpy as np, sigpy.mri, l1ops_imaging as imaging, l1ops
maps, image = sigpy.mri.birdcage_maps((3, 12, 10)), np.kron([[1.0, 2], [3, 1]], np.ones((6, 5)))
A = sigpy.mri.linop.Sense(maps)
assert np.allclose(imaging.reconstruct(A, A(image + 0j), lam=1e-4, penalty="tv").x, image, atol=1e-3)
assert l1ops.solve(sigpy.linop.Identity([2]), [3.0, 1.0], lam=2).x.tolist() == [1, 0]
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr


def test_maps_that_only_fade_leave_no_blobs():
    image, coils, seen = head_and_coils()
    A = mri(mask=kspace_mask(image.shape, 3), sensitivities=coils + 1e-3 * ~seen)
    result = reconstruct(A, A @ image + 0.01 * complex_noise(A.dimsd), lam=5e-3, tol=1e-2)
    assert result.converged and abs(result.x).max() < 1.5

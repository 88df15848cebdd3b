import tracemalloc
import warnings

import numpy as np
import pandas
import pytest
import pywt
import scipy.ndimage
from hypothesis import given, settings
from hypothesis import strategies as st

from l1ops import denoise
from l1ops.denoising import tiles
from l1ops.denoising.noise import level_of

PHOTO = pywt.data.camera()[100:228, 180:308].astype(float)
ECG = pywt.data.ecg().astype(float)
BALL = 100.0 * (((np.indices((24, 27, 22)) - 12) ** 2).sum(axis=0) < 70)


def noisy(clean, deviation, seed=0):
    return clean + deviation * np.random.default_rng(seed).standard_normal(clean.shape)


def error(found, clean):
    return np.sqrt(np.mean(np.abs(found - clean) ** 2))


def chance(shape, probability):
    return np.random.default_rng(1).random(shape) < probability


def bayes_shrink(image):
    """Chang, Yu and Vetterli's rule in the Haar basis, which is scikit-image's default."""
    coarse, *levels = pywt.wavedec2(image, "haar", level=pywt.dwt_max_level(min(image.shape), 2) - 3)
    variance = (np.median(np.abs(levels[-1][2])) / 0.6745) ** 2

    def shrink(band):
        return pywt.threshold(band, variance / np.sqrt(max(np.mean(band**2) - variance, 1e-12)))

    return pywt.waverec2([coarse, *(tuple(map(shrink, bands)) for bands in levels)], "haar")


@pytest.mark.parametrize("name", ["camera", "ascent", "aero"])
def test_it_beats_bayes_shrink_by_a_wide_margin(name):
    clean = getattr(pywt.data, name)().astype(float)
    ratios = [
        error(bayes_shrink(y), clean) / error(denoise(y), clean)
        for y in (noisy(clean, s) for s in (10, 25, 50))
    ]
    assert 20 * np.log10(ratios).mean() > 2


@pytest.mark.parametrize("clean", [ECG, PHOTO[:97, :61], BALL], ids=["signal", "image", "volume"])
@pytest.mark.parametrize(
    "options",
    [{}, {"translation_invariant": False}, {"noise": 20, "wavelet": "bior4.4", "level": 3}],
    ids=str,
)
def test_most_of_the_noise_goes(clean, options):
    assert error(denoise(noisy(clean, 20), **options), clean) < 12


@pytest.mark.parametrize(("name", "other"), [("Blocks", "sym4"), ("Doppler", "haar")])
def test_the_family_suits_the_data(name, other):
    clean = pywt.data.demo_signal(name, 2048)
    data = noisy(clean, np.ptp(clean) / 50)
    assert error(denoise(data), clean) < 0.85 * error(denoise(data, wavelet=other), clean)


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.lists(st.integers(1, 13), min_size=1, max_size=3), st.booleans(), st.booleans(), st.booleans())
def test_any_shape_keeps_its_shape_its_level_and_its_input(shape, invariant, impulsive, masked):
    data, mask = noisy(np.full(shape, 100.0), 1), chance(shape, 0.9 if masked else 1)
    mask.flat[0] = True
    data.flags.writeable = mask.flags.writeable = False
    axis = None if masked else "auto"
    found = denoise(data, translation_invariant=invariant, impulsive=impulsive, mask=mask, channel_axis=axis)
    assert found.shape == data.shape and not np.shares_memory(found, data)
    assert error(found, 100) <= 1.5 * error(data, 100)


@pytest.mark.parametrize(
    "options", [{}, {"impulsive": True}, {"mask": chance(1024, 0.7)}], ids=["plain", "spikes", "gaps"]
)
@pytest.mark.parametrize(("scale", "offset"), [(1e-300, 0), (-1e300, 0), (1e-3, 1e5)])
def test_the_result_follows_the_scale_and_the_offset(scale, offset, options):
    data = noisy(ECG, 10)
    found = (denoise(data * scale + offset, **options) - offset) / scale
    np.testing.assert_allclose(found, denoise(data, **options), atol=0.01)


def test_faint_noise_on_a_strong_signal_goes():
    clean = np.repeat([0, 1e9, -3e9, 0], 256)
    assert error(denoise(noisy(clean, 1)), clean) < 0.4


def test_a_shift_of_the_data_shifts_the_result():
    data = noisy(ECG, 10)

    def drift(**options):
        first, second = (
            denoise(part, noise=10, level=3, wavelet="db2", **options) for part in (data[1:], data[:-1])
        )
        return np.abs(first[100:-101] - second[101:-100]).max()

    assert drift() < 1e-3 < 1 < drift(translation_invariant=False)


def test_the_coarse_band_is_not_penalised():
    data = noisy(ECG, 10)
    found = denoise(data, noise=1e9, wavelet="haar", level=3, translation_invariant=False)
    np.testing.assert_allclose(found, data.reshape(-1, 8).mean(axis=1).repeat(8), atol=1e-3)


def test_opposite_edges_do_not_leak_into_each_other():
    ramp = np.linspace(0, 1000, 500)
    assert np.abs(denoise(noisy(ramp, 5)) - ramp)[[0, -1]].max() < 10


@pytest.mark.parametrize(("given", "kept"), [("u1", "d"), ("f", "f"), ("F", "F"), (">f8", "d"), ("?", "d")])
def test_types(given, kept):
    assert denoise(PHOTO[:20, :20].astype(given)).dtype == np.dtype(kept)


def test_data_without_noise_stay_as_they_are():
    for clean in (np.zeros(50), np.full((9, 9), 0.1), BALL, np.repeat([1.0, 4, 2], 100)):
        np.testing.assert_allclose(denoise(clean), clean, atol=1e-9)
    np.testing.assert_array_equal(denoise(PHOTO, noise=0), PHOTO)


@pytest.mark.parametrize("clean", [ECG, PHOTO, BALL], ids=["signal", "image", "volume"])
@pytest.mark.parametrize("share", [1, 0.4])
def test_the_noise_is_estimated(clean, share):
    assert level_of(noisy(clean, 15), chance(clean.shape, share)) == pytest.approx(15, rel=0.12)


def test_blank_and_clipped_regions_do_not_hide_the_noise():
    data = noisy(PHOTO, 15).clip(0, 200)
    data[:, :70] = 90
    assert level_of(data, np.ones(data.shape, bool)) == pytest.approx(15, rel=0.12)


def test_colours_help_each_other_on_any_axis():
    clean = PHOTO[..., None] * [1, 0.8, 0.5]
    data = noisy(clean, 25)
    found = denoise(data)
    apart = np.dstack([denoise(data[..., k]) for k in range(3)])
    assert error(found, clean) < 0.85 * error(apart, clean)
    np.testing.assert_allclose(denoise(data.transpose(2, 0, 1)), found.transpose(2, 0, 1), atol=1e-3)
    np.testing.assert_allclose(denoise(data.swapaxes(1, 2), channel_axis=1), found.swapaxes(1, 2), atol=1e-3)


def test_channels_may_have_their_own_units():
    units = np.array([1e-9, 1e9])
    data = noisy(np.column_stack([ECG, ECG[::-1]]), 10) * units
    for noise in (None, 10 * units):
        assert error(denoise(data, noise=noise) / units, np.column_stack([ECG, ECG[::-1]])) < 5


def test_grey_saved_as_colour_with_an_opaque_alpha():
    grey = noisy(PHOTO, 25)
    found = denoise(np.dstack([grey, grey, grey, np.full_like(grey, 255)]))
    assert error(found[..., 1], denoise(grey)) < 0.1
    assert (found[..., 3] == 255).all()


def test_complex_noise_is_shared_by_both_parts():
    clean = ECG * np.exp(1j * np.linspace(0, 3, ECG.size))
    data = noisy(clean.real, 10) + 1j * noisy(clean.imag, 10, seed=1)
    assert error(denoise(data), clean) < 7
    assert error(denoise(data, noise=10 * 2**0.5), denoise(data)) < 1


def test_gaps_are_filled_better_than_by_lines_whatever_they_hold():
    known = chance(ECG.shape, 0.6)
    found = denoise(np.where(known, ECG, np.nan), mask=known, noise=0)
    lines = np.interp(np.arange(ECG.size), np.flatnonzero(known), ECG[known])
    assert error(found, ECG) < 0.7 * error(lines, ECG)
    np.testing.assert_array_equal(found[known], ECG[known])
    np.testing.assert_array_equal(denoise(np.ma.array(ECG + 1e9 * ~known, mask=~known), noise=0), found)


def test_one_mask_serves_all_colours():
    clean, known = PHOTO[:64, :64, None] * [1, 0.8, 0.5], chance((64, 64), 0.5)
    known[30:36, 20:26] = False
    assert error(denoise(noisy(clean, 15) * known[..., None], mask=known), clean) < 9


@pytest.mark.parametrize("share", [0.05, 0.4])
def test_salt_and_pepper_goes_better_than_by_a_median(share):
    data, hit = noisy(PHOTO, 5).clip(0, 255), chance(PHOTO.shape, share)
    data[hit] = np.random.default_rng(2).choice([0, 255], hit.sum())
    best_median = min(error(scipy.ndimage.median_filter(data, side), PHOTO) for side in (3, 5))
    assert error(denoise(data, impulsive=True), PHOTO) < 0.6 * best_median


def test_random_impulses_go_and_thin_lines_stay():
    clean = np.full((64, 64), 50.0) + 150 * np.eye(64)
    data, hit = noisy(clean, 5), chance(clean.shape, 0.05) & (clean == 50)
    data[hit] = np.random.default_rng(2).uniform(0, 255, hit.sum())
    found = denoise(data, impulsive=True)
    beside = scipy.ndimage.binary_dilation(clean > 50, iterations=3)  # where an impulse may pass for the line
    assert error(found[~beside], 50) < 3 and error(found, clean) < error(data, clean) / 3
    assert np.median(found.diagonal()) > 190


def test_spikes_of_any_size_go_and_the_heartbeats_stay():
    data, hit = noisy(ECG, 5).astype(np.float32), chance(ECG.shape, 0.03)
    data[hit] = np.geomspace(1e3, 1e36, hit.sum())
    found = denoise(data, impulsive=True)
    assert error(found, ECG) < 4
    assert found.max() > 0.95 * ECG.max()


def test_tiles_leave_no_seams(monkeypatch):
    data = noisy(PHOTO, 25)
    whole = denoise(data, level=3, wavelet="db2")
    monkeypatch.setattr(tiles, "_TILE_SAMPLES", 50**2)
    tiled = denoise(data, level=3, wavelet="db2")
    assert error(tiled, whole) < 0.5 and np.abs(tiled - whole).max() < 25 / 3


@pytest.mark.filterwarnings("ignore:denoise took nearly all")
def test_memory_does_not_grow_with_the_number_of_bands(monkeypatch):
    monkeypatch.setattr(tiles, "_TILE_SAMPLES", 2**12)
    monkeypatch.setattr("l1ops.kernels.threads.core_count", lambda: 1)
    data = noisy(np.zeros(2**17), 1)
    denoise(data[:100])
    tracemalloc.start()
    try:
        denoise(data, noise=1)
        assert tracemalloc.get_traced_memory()[1] < 9 * data.nbytes
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        ([], {}, "at least one sample"),
        (3.0, {}, "at least one sample"),
        (["a"], {}, "data must hold numbers"),
        ([1, np.nan], {}, r"NaN or infinity, first at \[1\].*mask"),
        (np.ones((5, 5, 5, 5)), {}, "at most three axes"),
        (ECG, {"noise": -1}, "noise must be real and not negative"),
        (ECG, {"noise": [1, 2]}, "one for each channel"),
        (ECG, {"mask": [True]}, "mask has shape"),
        (ECG, {"mask": ECG}, "mask must hold only"),
        (ECG, {"mask": np.zeros(1024)}, "leaves none"),
        (ECG, {"wavelet": "morlet"}, "wavelet must be a name"),
        (ECG, {"level": 0}, "level must be finite and positive"),
        (ECG, {"level": 40}, "level must be at most"),
        (ECG, {"impulsive": "yes"}, "impulsive must be True or False"),
        (ECG, {"channel_axis": 0}, "only axis"),
        (PHOTO, {"channel_axis": 2}, "channel_axis must be"),
    ],
)
def test_bad_input_is_named(data, options, message):
    with pytest.raises(ValueError, match=message):
        denoise(data, **options)


def ricker_trace(size):
    square = (np.pi * 0.1 * np.arange(-30, 31)) ** 2
    return np.convolve(np.random.default_rng(1).normal(size=size), (1 - 2 * square) * np.exp(-square), "same")


@pytest.mark.parametrize(
    "clean",
    [
        np.sin(2 * np.pi * 3 / 16 * np.arange(4000)),
        np.sin(1.3 * np.arange(100)),
        np.sin(3e-4 * np.arange(4000) ** 2),
        ricker_trace(2000),
        np.sin(np.add.outer(0.9 * np.arange(64), 1.3 * np.arange(80))),
        ricker_trace(12 * 12 * 80).reshape(12, 12, 80),
    ],
    ids=["tone", "short", "chirp", "trace", "fringes", "cube"],
)
def test_a_dense_signal_is_not_taken_for_noise(clean):
    data = noisy(clean, 0.05 * clean.std())
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        assert error(denoise(data), clean) < 1.1 * error(data, clean)


def test_a_broadband_signal_draws_a_warning():
    with pytest.warns(UserWarning, match="nearly all of the data"):
        denoise(noisy(np.zeros(4000), 1))


def test_a_small_object_is_denoised_and_its_background_kept():
    clean = np.pad(PHOTO[:48, :48] + 1, 130)
    found = denoise(np.where(clean > 0, noisy(clean, 25), 0))
    assert error(found[clean > 0], clean[clean > 0]) < 15 and not found[clean == 0].any()


@pytest.mark.parametrize("step", [1, 0.01])
def test_the_flicker_of_a_converter_goes(step):
    clean = 20 + 3 * np.sin(np.linspace(0, 6, 3000))
    data = np.rint(noisy(clean, 0.2))
    assert error(denoise(step * data) / step, clean) < 0.6 * error(data, clean)


@pytest.mark.parametrize("colours", [(), (3,)])
def test_correlated_noise_is_removed_band_by_band(colours):
    clean = np.multiply.outer(pywt.data.camera()[:256:2, 128:384:2], np.ones(colours))
    noise = scipy.ndimage.gaussian_filter(noisy(0 * clean, 1), 0.8, axes=(0, 1))
    data = clean + 15 * noise / noise.std()
    assert error(denoise(data), clean) < 0.6 * 15 < error(denoise(data, noise="white"), clean)


@pytest.mark.parametrize("peak", [3, 100])
def test_counts_come_back_without_bias(peak):
    clean = peak * PHOTO / PHOTO.max()
    counts = np.random.default_rng(0).poisson(clean)
    found = denoise(counts, noise="poisson")
    assert error(found, clean) < 0.7 * error(counts, clean) and found.min() >= 0
    assert found.mean() == pytest.approx(counts.mean(), rel=0.02)
    with pytest.raises(ValueError, match="not negative"):
        denoise(counts - 1.0, noise="poisson")


@pytest.mark.parametrize(("rows", "named"), [(600, False), (90, True)])
def test_the_columns_of_a_table_are_channels_and_time_is_kept(rows, named):
    time = np.cumsum(np.random.default_rng(1).uniform(0.9, 1.1, rows)) / rows
    sizes = np.array([1, 1, 50, 50, 0.1] if not named else [1] * 5)
    clean = np.sin(time[:, None] * np.arange(2, 7)) * sizes
    table = np.column_stack([time, clean + noisy(0 * clean, 0.1) * sizes])
    found = denoise(pandas.DataFrame(table, columns=["time", *"abcde"]) if named else table)
    assert np.array_equal(found[:, 0], time)
    assert (np.std(found[:, 1:] - clean, axis=0) < 0.07 * sizes).all()

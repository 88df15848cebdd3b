import l1ops_seismic as seismic
import numpy as np
import pytest
import scipy.linalg
import scipy.signal
from hypothesis import given, settings
from hypothesis import strategies as st

import l1ops
from l1ops.testing import check_operator

WAVELET = seismic.ricker(25, 0.004)


def section(wavelet=WAVELET, traces=12, samples=300, noise=0.01, seed=0):
    rng = np.random.default_rng(seed)
    spikes = rng.standard_normal((traces, samples)) * (rng.random((traces, samples)) < 0.025)
    clean = scipy.signal.convolve(spikes, wavelet[None], "same", method="direct")
    return spikes, clean + noise * rng.standard_normal(clean.shape)


def error(found, truth):
    return np.linalg.norm(found - truth) / np.linalg.norm(truth)


def likeness(a, b):
    return scipy.signal.correlate(a, b, "valid").item() / np.linalg.norm(a) / np.linalg.norm(b)


@pytest.mark.parametrize("name", ["seismic-convolution", "seismic-fk", "seismic-radon"])
def test_registered_operators_need_no_options(name):
    check_operator(l1ops.load_operator(name))


@pytest.mark.parametrize(("frequency", "dt"), [(25, 0.004), (8, 0.002), (60, 0.001)])
def test_ricker_has_its_spectral_peak_at_the_frequency(frequency, dt):
    wavelet = seismic.ricker(frequency, dt)
    peak = np.fft.rfftfreq(2**16, dt)[np.abs(np.fft.rfft(wavelet, 2**16)).argmax()]
    assert peak == pytest.approx(frequency, rel=1e-3)
    assert wavelet[wavelet.size // 2] == 1 and abs(wavelet[0]) < 1e-6


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 999), st.integers(1, 9), st.integers(1, 40), st.floats(0.02, 0.9))
def test_each_trace_meets_its_optimality_conditions(seed, taps, samples, damping):
    rng = np.random.default_rng(seed)
    wavelet, origin = 7 * rng.standard_normal(taps), int(rng.integers(taps))
    traces = rng.standard_normal((3, samples)) * [[1e-9], [1], [1e9]]
    found = seismic.deconvolve(traces, wavelet, origin=origin, damping=damping, tol=1e-10)
    matrix = scipy.linalg.convolution_matrix(wavelet, samples)[origin : origin + samples]
    pull = (traces - found @ matrix.T) @ matrix / (damping * np.abs(traces @ matrix).max(1, keepdims=True))
    assert np.abs(pull).max() < 1 + 1e-4
    assert np.allclose(pull[found != 0], np.sign(found[found != 0]), atol=1e-4)


@pytest.mark.parametrize("wavelet", [WAVELET, None], ids=["given", "estimated"])
@pytest.mark.parametrize("loss", ["huber", "student", "l1"])
def test_robust_losses_ignore_bursts(loss, wavelet):
    spikes, traces = section()
    traces[:, 20::70] += 300
    traces[:, 21::140] -= 200
    assert error(seismic.deconvolve(traces, wavelet), spikes) > 10
    assert error(seismic.deconvolve(traces, wavelet, loss=loss), spikes) < 0.3


@pytest.mark.parametrize("scale", [1e-200, 1, 1e200])
def test_no_argument_is_needed_at_any_scale(scale):
    spikes, traces = section()
    assert error(seismic.deconvolve(scale * traces) / scale, spikes) < 0.25


@pytest.mark.parametrize("degrees", [0, 90, -40])
def test_estimate_with_a_constant_phase(degrees):
    rotated = (scipy.signal.hilbert(np.pad(WAVELET, 6)) * np.exp(1j * np.radians(degrees))).real
    _, traces = section(rotated, traces=100, noise=0.1)
    assert likeness(seismic.estimate_wavelet(traces + 5, rotated.size, phase=degrees), rotated) > 0.99


def test_estimate_with_minimum_phase():
    ringing = scipy.signal.lfilter([1, -0.7], [1, -1.2, 0.6], np.eye(1, 41)[0])  # roots inside the circle
    causal = np.pad(ringing, (40, 0))
    _, traces = section(causal, traces=100)
    assert likeness(seismic.estimate_wavelet(traces, 41, phase="minimum"), causal) > 0.95


def test_shape_precision_and_dead_traces_are_kept():
    cube = section()[1].astype(np.float32).reshape(3, 4, -1)
    cube[1, 2] = 0
    cube.flags.writeable = False
    found = seismic.deconvolve(cube)
    assert (found.shape, found.dtype) == (cube.shape, np.float32)
    assert found.any(axis=-1).sum() == 11 and not found[1, 2].any()
    assert not seismic.deconvolve(np.zeros((2, 9))).any()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: seismic.deconvolve([[1, 2], [3, np.nan]]), r"traces\[1, 1\] is NaN"),
        (lambda: seismic.deconvolve([1j, 2]), "traces must hold real"),
        (lambda: seismic.deconvolve([]), "traces must be a non-empty"),
        (lambda: seismic.deconvolve([1, 2], [0, 0]), "wavelet is zero"),
        (lambda: seismic.deconvolve([1, 2], [[1]]), "wavelet must be a non-empty 1-D"),
        (lambda: seismic.deconvolve([1, 2], [1], origin=1), "origin must be an index"),
        (lambda: seismic.deconvolve([1, 2], origin=1), "origin needs a wavelet"),
        (lambda: seismic.deconvolve([1, 2], damping=1), "damping"),
        (lambda: seismic.deconvolve([1, 2], loss="l3"), "loss must be one of"),
        (lambda: seismic.deconvolve([1, 1, 1]), "dead or constant"),
        (lambda: seismic.estimate_wavelet([1, 2, 3], 2), "length must be odd"),
        (lambda: seismic.estimate_wavelet([1, 2, 3], phase="max"), "phase must be"),
        (lambda: seismic.ricker(25, 4), "Nyquist"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("loss", ["l2", "huber"])
def test_the_damping_can_follow_the_noise(loss):
    for noise, unsuitable in (0.002, 0.1), (0.1, 0.003):
        spikes, traces = section(noise=noise)
        traces[2] = spikes[2] = 0
        chosen, fixed = (
            seismic.deconvolve(traces, WAVELET, damping=each, loss=loss) for each in ("auto", unsuitable)
        )
        # Under Huber's loss a low damping lowers the threshold for outliers too, and so does little harm.
        assert error(chosen, spikes) < (0.8 if loss == "l2" else 1) * error(fixed, spikes)
    assert not seismic.deconvolve(0 * traces, WAVELET, damping="auto").any()
    with pytest.raises(ValueError, match='or "auto"'):
        seismic.deconvolve(traces, WAVELET, damping="best")


@pytest.mark.parametrize("options", [{"debias": True}, {"reweight": 4}])
def test_the_shrinkage_can_be_undone(options):
    wavelet, spikes = seismic.ricker(25, 0.004), np.zeros((2, 60_000))
    spikes[:, 50::70] = np.random.default_rng(0).uniform(0.5, 1, (2, 857)) * [[1], [-1e-3]]
    traces = seismic.convolution_operator(spikes.shape, wavelet) @ spikes
    plain, better = (seismic.deconvolve(traces, wavelet, damping=0.1, **each) for each in ({}, options))
    assert (abs(better - spikes).max(axis=1) < 0.25 * abs(plain - spikes).max(axis=1)).all()


def test_a_time_limit_gives_the_best_so_far():
    traces = np.random.default_rng(0).normal(size=(40, 2000))
    with pytest.warns(l1ops.ConvergenceWarning, match="max_time"):
        found = seismic.deconvolve(traces, seismic.ricker(25, 0.004), loss="l1", max_time=1e-3, reweight=2)
    assert found.shape == traces.shape and np.isfinite(found).all()

import l1ops_seismic as seismic
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from l1ops.testing import check_operator

DT = 0.004
OFFSETS = np.array([300.0, 40, 40, -125, 410, 520, 611, 700, 820, 905, 1000, 1150])
CURVES = {
    "linear": (np.linspace(-1e-4, 2e-4, 7), lambda tau, p: tau + p * OFFSETS),
    "parabolic": (np.linspace(-1e-7, 2e-7, 7), lambda tau, p: tau + p * OFFSETS**2),
    "hyperbolic": (np.linspace(2000, 5000, 7), lambda tau, p: np.hypot(tau, OFFSETS / p)),
}


def event(arrivals, samples=128):
    """A 25 Hz Ricker wavelet at exact times."""
    square = (np.pi * 25 * (np.arange(samples) * DT - arrivals[:, None])) ** 2
    return (1 - 2 * square) * np.exp(-square)


def error(found, truth):
    return np.linalg.norm(found - truth) / np.linalg.norm(truth)


@pytest.mark.parametrize("kind", CURVES)
def test_radon_finds_events_in_physical_units(kind):
    moveouts, curve = CURVES[kind]
    strong, weak = event(curve(40 * DT, moveouts[2])), -0.6 * event(curve(50 * DT, moveouts[5]))
    R = seismic.radon_operator(OFFSETS, moveouts, 128, DT, kind=kind, wavelet=seismic.ricker(25, DT))
    check_operator(R)
    panel = seismic.sparse_radon(strong + weak, R)
    assert (panel[2, 40], panel[5, 50]) == pytest.approx((1, -0.6), abs=0.1)
    panel[4:] = 0
    assert error(R @ panel, strong) < 0.1


@pytest.mark.parametrize("kind", CURVES)
def test_radon_spreads_each_sample_along_its_curve(kind):
    moveouts, curve = CURVES[kind]
    panel, truth = np.random.default_rng(0).standard_normal((7, 100)), np.zeros((OFFSETS.size, 100))
    for (p, tau), value in np.ndenumerate(panel):
        times = (curve(tau * DT, moveouts[p]) / DT).round(9)[:, None]
        truth += value * (1 - abs(np.arange(100) - times)).clip(0) * ((times >= 0) & (times < 99))
    assert np.allclose(seismic.radon_operator(OFFSETS, moveouts, 100, DT, kind=kind) @ panel, truth)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.lists(st.booleans(), min_size=1, max_size=9).filter(any), st.integers(1, 12), st.integers(1, 3))
def test_fk_operator_has_orthonormal_rows(mask, samples, padding):
    A = seismic.fk_operator((len(mask), samples), mask, padding=padding)
    check_operator(A)
    y = np.random.default_rng(0).standard_normal(A.shape[0])
    assert np.allclose(A.matvec(A.rmatvec(y)), y)


def gather():
    offsets = 12.5 * np.arange(40)
    return event(np.hypot(0.15, offsets / 2200), 160) - 0.7 * event(0.5 - 3e-4 * offsets, 160)


@pytest.mark.parametrize(
    "recorded", [np.random.default_rng(2).random(40) < 0.6, np.arange(40) % 2 == 0], ids=["random", "regular"]
)
def test_missing_traces_are_restored(recorded):
    truth = gather()
    filled = seismic.interpolate(truth * recorded[:, None])
    assert np.array_equal(filled[recorded], truth[recorded])
    assert error(filled[~recorded], truth[~recorded]) < 0.15


def test_gaps_may_be_marked_in_any_way():
    truth, recorded = gather()[:12, :64].astype(np.float32), np.arange(12) % 5 != 2
    holed = np.where(recorded[:, None], truth, np.nan)
    filled = seismic.interpolate(holed)
    assert filled.dtype == np.float32 and np.isnan(holed[2]).all()
    assert np.array_equal(seismic.interpolate(truth, recorded), filled)
    assert np.array_equal(seismic.interpolate(truth, np.flatnonzero(recorded)[::-1]), filled)
    assert np.array_equal(seismic.interpolate(truth), truth)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: seismic.interpolate(np.zeros((4, 4))), "no trace is recorded"),
        (lambda: seismic.interpolate([[1, np.nan], [0, 0]]), r"gather\[0, 1\] is NaN"),
        (lambda: seismic.interpolate(np.ones((4, 4)), [1, 0, 1, 1]), "4 booleans, or distinct"),
        (lambda: seismic.interpolate(np.ones((4, 4)), [4]), "from 0 to 3"),
        (lambda: seismic.interpolate(np.ones((99, 4)), [0, 98]), "gap too wide"),
        (lambda: seismic.interpolate(np.ones((4, 4)), window=8), "window must be a pair"),
        (lambda: seismic.radon_operator([5, 5]), "two different"),
        (lambda: seismic.radon_operator(kind="cubic"), "kind must be"),
        (lambda: seismic.radon_operator(kind="hyperbolic"), "velocities"),
        (lambda: seismic.sparse_radon(np.ones((64, 16)), seismic.radon_operator()), "offsets, samples"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_radon_and_interpolation_can_choose_their_damping():
    moveouts, curve = CURVES["linear"]
    clean, rng = event(curve(40 * DT, moveouts[2])), np.random.default_rng(0)
    R = seismic.radon_operator(OFFSETS, moveouts, 128, DT, wavelet=seismic.ricker(25, DT))
    noisy = clean + 0.2 * rng.normal(size=clean.shape)
    chosen, fixed = (R @ seismic.sparse_radon(noisy, R, damping=each) for each in ("auto", 0.02))
    assert error(chosen, clean) < 0.6 * error(fixed, clean)
    clean, recorded = event(0.08 + 0.003 * np.arange(20), 64), np.arange(20) % 4 != 2
    noisy = clean + 0.2 * rng.normal(size=clean.shape)
    chosen, fixed = (
        seismic.interpolate(noisy, recorded, damping=each)[~recorded] for each in ("auto", 0.001)
    )
    assert error(chosen, clean[~recorded]) < error(fixed, clean[~recorded])


@pytest.mark.parametrize("recorded", [np.random.default_rng(3).random(40) < 0.5, np.arange(40) % 2 == 0])
@pytest.mark.parametrize(("kind", "share"), [("walk", 1.002), ("gentle", 1), ("noisy", 0.95), ("steep", 0.4)])
def test_interpolation_does_not_lose_to_a_line(recorded, kind, share):
    rng, places = np.random.default_rng(0), np.arange(40)
    truth = {
        "walk": np.cumsum(rng.normal(size=(40, 128)), axis=0),  # for which the line is the best there is
        "gentle": event(0.2 + 1e-4 * places),
        "noisy": event(0.2 + 0 * places) + 0.1 * rng.normal(size=(40, 128)),
        "steep": event(0.05 + 0.01 * places) - event(0.45 - 0.008 * places),
    }[kind]
    line = np.column_stack([np.interp(places, places[recorded], column[recorded]) for column in truth.T])
    assert error(seismic.interpolate(truth, recorded), truth) <= share * error(line, truth)

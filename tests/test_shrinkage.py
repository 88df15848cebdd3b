"""Soft thresholding and the projection onto the ℓ1 ball, against their definitions."""

from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import group_norms

import l1ops
from l1ops.kernels import projection


def exact_projection(x, tau, weights):
    """By sorting, in Fractions."""
    pairs = sorted(
        ((abs(Fraction(v)) / Fraction(w), Fraction(w) ** 2) for v, w in zip(x, weights, strict=True) if w),
        reverse=True,
    )
    moment, mass, threshold = -Fraction(tau), Fraction(0), Fraction(0)
    for ratio, square in pairs:
        moment, mass = moment + ratio * square, mass + square
        threshold = max(threshold, moment / mass)
    return np.array(
        [
            np.sign(v) * float(max(abs(Fraction(v)) - threshold * Fraction(w), 0))
            for v, w in zip(x, weights, strict=True)
        ]
    )


@settings(derandomize=True, deadline=None, max_examples=150, database=None)
@given(
    st.lists(st.tuples(st.integers(-50, 50), st.sampled_from([0, 0.5, 1, 1, 3])), min_size=1, max_size=25),
    st.sampled_from([0, 1e-9, 0.3, 7, 1e4]),
    st.sampled_from([1e-12, 1, 1e12]),
    st.booleans(),
)
def test_projection_is_exact(entries, tau, scale, positive):
    x, weights = np.array(entries, float).T
    found = l1ops.project_l1_ball(scale * x, scale * tau, weights, positive=positive)
    expected = exact_projection(scale * (np.maximum(x, 0) if positive else x), scale * tau, weights)
    np.testing.assert_allclose(found, expected, rtol=1e-12, atol=1e-14 * scale * 50)
    assert weights @ np.abs(found) <= scale * tau * (1 + 1e-11)


@pytest.mark.parametrize("labels", [None, np.arange(40_000) % 999])
def test_complex_entries_and_groups_shrink_in_norm(labels):
    x = np.random.default_rng(0).normal(size=80_000).view(complex)
    found, before = l1ops.project_l1_ball(x, 500, groups=labels), group_norms(x, labels)
    after = group_norms(found, labels)
    threshold = (before - after).max()
    assert after.sum() == pytest.approx(500, rel=1e-12)
    np.testing.assert_allclose(after, np.maximum(before - threshold, 0), atol=1e-12)
    np.testing.assert_allclose(
        found, x * (after / before)[slice(None) if labels is None else labels], atol=1e-12
    )
    np.testing.assert_allclose(l1ops.soft_threshold(x, threshold, groups=labels), found, atol=1e-12)


def test_an_input_built_to_need_many_passes_is_sorted_instead(monkeypatch):
    weights = 4.0 ** -np.arange(200)
    x, passes, keep = weights * np.arange(1, 201), [], projection._keep_above
    monkeypatch.setattr(
        projection, "_keep_above", lambda *given: passes.append(given[0].size) or keep(*given)
    )
    found = l1ops.project_l1_ball(x, 1e-200, weights)
    assert sum(passes) <= 20 * x.size
    np.testing.assert_allclose(found, exact_projection(x, 1e-200, weights), rtol=1e-9, atol=1e-300)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_soft_threshold(dtype):
    x, thresholds = np.random.default_rng(0).normal(size=(2, 5, 7)).astype(dtype)
    found = l1ops.soft_threshold(x, abs(thresholds))
    assert found.dtype == dtype
    np.testing.assert_allclose(found, np.sign(x) * np.maximum(abs(x) - abs(thresholds), 0), atol=1e-6)
    np.testing.assert_allclose(l1ops.soft_threshold(x, 0.5, positive=True), np.maximum(x - 0.5, 0), atol=1e-6)

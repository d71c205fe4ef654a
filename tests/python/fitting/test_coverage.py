"""Seeded simulations: 95% intervals cover the truth as often as they claim."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import thalweg
from support.estimation import CURVES, normal, peak

#: The rates then have a standard deviation of 0.56%, so 93 to 97% is 3.5 of those either way.
TRIALS = 1500


def covered(fit, truth):
    low, high = np.array(list(fit.confidence_intervals().values())).T
    return (low <= truth) & (truth <= high)


def assert_nominal(hits):
    rates = np.mean(hits, axis=0)
    assert ((rates >= 0.93) & (rates <= 0.97)).all(), rates


@pytest.mark.parametrize(
    "curve",
    [CURVES[1], *(pytest.param(CURVES[k], marks=pytest.mark.slow) for k in (0, 2, 3))],
    ids=str,
)
def test_intervals_and_bands_of_a_curve(curve):
    truth, hits, k = list(curve.truth.values()), [], curve.x.size // 3
    for seed in range(TRIALS):
        fit = curve.ours(curve.data(seed))
        bands = [fit.predict(interval=kind)[1:] for kind in ("confidence", "prediction")]
        targets = curve.model(curve.x, *truth), curve.data(TRIALS + seed)
        inside = [low[k] <= y[k] <= high[k] for (low, high), y in zip(bands, targets, strict=True)]
        hits.append([*covered(fit, truth), *inside])
    assert_nominal(hits)


@pytest.mark.slow
def test_intervals_of_low_counts():
    x, truth = np.linspace(0, 10, 60), [12, 5, 0.8, 3]
    counts = np.random.default_rng(0).poisson(peak(x, *truth), (TRIALS, x.size))
    assert_nominal(
        [covered(thalweg.curve_fit(peak, x, y, truth, loss="poisson"), truth) for y in counts]
    )


@pytest.mark.slow
def test_intervals_of_a_likelihood():
    samples = np.random.default_rng(0).normal(3, 2, (TRIALS, 100))
    bounds = [(None, None), (1e-3, None)]
    fits = (thalweg.maximum_likelihood(normal(data), [1, 1], bounds=bounds) for data in samples)
    assert_nominal([covered(fit, [3, 2]) for fit in fits])


@pytest.mark.parametrize("floor", [3, 0.5])
def test_low_counts_are_fitted_without_bias(floor):
    x, truth = np.linspace(0, 10, 100), [12, 5, 0.8, floor]
    counts = np.random.default_rng(0).poisson(peak(x, *truth), (TRIALS, x.size))
    fits = thalweg.fit_many(peak, x, counts, [10, 5.2, 1, 1], loss="poisson")
    assert fits.success.all()
    assert_allclose(fits.x.mean(axis=0), truth, rtol=0.02)

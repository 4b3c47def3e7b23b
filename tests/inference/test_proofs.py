"""Seeded runs of bench/proofs.py and bench/intervals.py.

With 1,000 samples, the Monte Carlo standard error of a 5% rate is 0.7 points. The bootstrap tests
are slow, so they get 400 samples, for which it is 1.1. Each limit is 2.9 of those from 5%.
"""

from functools import partial
from math import sqrt

import pytest

import intervals
import proofs

SAMPLES = 1000


@pytest.mark.parametrize("name", proofs.COVERAGE)
def test_coverage(name):
    assert 0.93 <= proofs.coverage(name, SAMPLES) <= 0.97


@pytest.mark.parametrize("name", proofs.TESTS)
def test_size(name):
    samples = 400 if name.startswith(("specification", "relevance", "mean")) else SAMPLES
    assert abs(proofs.rejections(name, samples) - 0.05) <= 0.02 * sqrt(SAMPLES / samples)


def test_whitening_repairs_collinear_lags_and_the_plain_fit_warns():
    found = intervals.means("persistent: AR(2) with 4 lags, n = 200", 500)
    assert found["plain covers"].min() < 0.75
    assert found["plain warns"] > 0.9
    assert (found["OLS covers"] - found["whitened covers"]).max() < 0.02
    assert found["whitened warns"] < 0.02


def test_iv_repairs_many_controls_and_the_plain_fit_warns():
    found = intervals.means("IV: one instrument, 20 controls", 300)
    assert found["plain covers"] < 0.8
    assert found["plain warns"] > 0.9
    assert 0.92 <= found["IV covers"] <= 0.97
    assert 0.92 <= found["Anderson-Rubin covers"] <= 0.98


@pytest.mark.parametrize("model", [proofs.missing_square, proofs.missing_regime])
def test_power_rises_to_one(model):
    small, large = (proofs.rejections(partial(model, n=n), 30) for n in (50, 1600))
    assert small < 0.5 < 0.95 < large


def test_the_efficient_step_nears_gls():
    spread = proofs.spreads(60)
    assert spread["efficient step"] < 1.15 * spread["GLS"] < spread["MDD"] < spread["OLS"]

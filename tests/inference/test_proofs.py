"""Small, seeded runs of bench/proofs.py. The margins are 3.3 Monte Carlo standard errors."""

from functools import partial

import pytest

import proofs

SAMPLES = 200


@pytest.mark.parametrize("name", proofs.COVERAGE)
def test_coverage(name):
    assert 0.90 <= proofs.coverage(name, SAMPLES) < 1


@pytest.mark.parametrize("name", proofs.TESTS)
def test_size(name):
    assert 0 < proofs.rejections(name, SAMPLES) <= 0.10


@pytest.mark.parametrize("model", [proofs.missing_square, proofs.missing_regime])
def test_power_rises_to_one(model):
    small, large = (proofs.rejections(partial(model, n=n), 30) for n in (50, 1600))
    assert small < 0.5 < 0.95 < large


def test_the_efficient_step_nears_gls():
    spread = proofs.spreads(60)
    assert spread["efficient step"] < 1.15 * spread["GLS"] < spread["MDD"] < spread["OLS"]

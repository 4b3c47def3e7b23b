import numpy as np
import pytest

from mddfast._operators.exact import AllPairs
from mddfast._operators.pair_weights import DISTANCE
from mddfast._operators.repeated import collapse_repeated_rows

from kernels.products import assert_product, distances, layouts


def rows_multiplied(x, run):
    built = []
    collapse_repeated_rows(x, lambda distinct, _: built.append(len(distinct)), run)
    return built[0]


def test_only_distinct_rows_are_multiplied(rng, run):
    x = rng.choice([-0.0, 0.0, 1.0], size=(1000, 3))
    assert rows_multiplied(x, run) == 8


def test_repeats_are_found_wherever_they_are(rng, run):
    x = np.vstack([rng.normal(size=(700, 2)), np.zeros((300, 2))])
    assert rows_multiplied(x, run) == 701


def test_a_few_repeats_are_left_alone(rng, run):
    x = np.vstack([np.zeros((20, 2)), rng.normal(size=(980, 2))])
    assert rows_multiplied(x, run) == 1000


@pytest.mark.parametrize("levels", [[2.0], [-0.0, 0.0, 1.0], 1e12 + np.arange(9)])
def test_the_result_is_exact(rng, run, levels):
    x, v = rng.choice(levels, size=(400, 2)), rng.normal(size=(400, 3))
    operator = collapse_repeated_rows(x, lambda rows, run: AllPairs(rows, DISTANCE, run), run)
    matrix = distances(x)
    for stored in layouts(v):
        assert_product(operator.multiply(stored), matrix, v)
    forms = (v * (matrix @ v)).sum(axis=0)
    np.testing.assert_allclose(operator.quadratic_forms(v), forms, rtol=1e-12)

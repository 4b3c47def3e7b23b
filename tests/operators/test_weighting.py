import numpy as np
import pytest

from mddfast import Sliced
from mddfast._common.numerics import column_std
from mddfast._common.progress import Progress
from mddfast._data.conditioning import Conditioning
from mddfast._operators.engines import resolve_engine
from mddfast._operators.methods import METHODS
from mddfast._operators.protocol import ExecutionOptions
from mddfast._operators.weighting import Weighting

import reference
from kernels.products import layouts

DESIGNS = {
    "one variable": lambda rng: rng.normal(size=(300, 1)),
    "one tied variable": lambda rng: rng.poisson(2.0, size=(300, 1)).astype(float),
    "several": lambda rng: rng.normal(size=(300, 3)),
    "tied first column": lambda rng: np.c_[rng.integers(3, size=600), rng.normal(size=600)],
    "repeated rows": lambda rng: rng.choice([-1.0, -0.0, 0.0, 2.0], size=(300, 3)),
    "few rows": lambda rng: rng.normal(size=(3, 2)),
}

every_method = pytest.mark.parametrize("method", METHODS)


def weighting(method, x, run, engine="exact"):
    given = Conditioning(x, column_std(x), "euclidean", x, [])
    return Weighting(METHODS[method], given, resolve_engine(engine), run)


def assert_close(found, expected):
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-12 * np.abs(expected).max())


@every_method
@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("m", [1, 3, 30])
def test_it_equals_the_dense_weight_matrix(rng, run, method, design, m):
    x = DESIGNS[design](rng)
    v = rng.normal(size=(len(x), m)) + 0.1
    expected = reference.weight_matrix(x, method) @ v
    forms = (v * expected).sum(axis=0)
    k = weighting(method, x, run)
    assert_close(k.multiply(v) * k.unit, expected)
    assert_close(k.quadratic_forms(v) * k.unit, forms)
    assert_close(k.objective(v), forms.sum() / len(x) ** 2)


@every_method
@pytest.mark.parametrize("design", DESIGNS)
def test_any_layout_and_threads_give_a_new_array_of_the_same_bits(rng, run, method, design):
    x = DESIGNS[design](rng)
    v = rng.normal(size=(len(x), 2))
    expected = weighting(method, x, run).multiply(v)
    for threads, stored in enumerate(layouts(v)):
        k = weighting(method, x, ExecutionOptions(threads, Progress()))
        found = k.multiply(stored)
        assert np.array_equal(found, expected)
        assert np.array_equal(stored, v)
        assert not np.shares_memory(found, stored)
    assert k.multiply(v[:, :0]).shape == (len(x), 0)


@pytest.mark.parametrize(
    ("method", "engine"), [("mdd", "exact"), ("icm", "exact"), ("dl", "exact"), ("mdd", "sliced")]
)
@pytest.mark.parametrize("design", ["one variable", "several", "repeated rows"])
@pytest.mark.parametrize("unit", [1e-170, 1e170])
def test_extreme_units_of_x_and_v_do_not_compound(rng, run, method, engine, design, unit):
    x, v = DESIGNS[design](rng), rng.normal(size=(300, 2))
    plain, extreme = weighting(method, x, run, engine), weighting(method, x * unit, run, engine)
    assert_close(extreme.multiply(v * unit) / unit, plain.multiply(v))
    assert_close(extreme.quadratic_forms(v * unit**0.5) / unit, plain.quadratic_forms(v))
    assert_close(extreme.objective(v), plain.objective(v) * (1 if method == "dl" else unit))


@pytest.mark.parametrize("design", DESIGNS)
def test_mdd_is_blind_to_offsets(rng, run, design):
    x = np.round(DESIGNS[design](rng) * 64)
    v = np.round(rng.normal(size=(len(x), 2)) * 64)
    expected = weighting("mdd", x, run).multiply(v)
    assert_close(weighting("mdd", x + 1e12, run).multiply(v + 1e12), expected)
    assert weighting("mdd", x, run).objective(np.full((len(x), 1), 0.1)) == 0


def test_engines_are_resolved_by_name_or_taken_as_they_are():
    engine = Sliced(8)
    assert resolve_engine(engine) is engine
    assert resolve_engine("Sliced") == Sliced()
    assert resolve_engine("exact")._describe(3) == "exact"
    assert engine._describe(3) == "sliced (8 directions, seed 0)"


@pytest.mark.parametrize("engine", ["fast", None, Sliced, 3])
def test_an_unknown_engine_is_refused(engine):
    with pytest.raises(ValueError, match="'exact', 'landmarks', 'sliced'"):
        resolve_engine(engine)

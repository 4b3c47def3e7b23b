"""Rows and clusters that count for less than their number."""

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import mddfast as mf

import reference

UNIT, YEAR = np.divmod(np.arange(180), 6)
LABELS = np.column_stack([UNIT, YEAR])


@pytest.mark.parametrize("cov_type", ["cluster", "CR3"])
@pytest.mark.parametrize("treated", [1, 2])
@pytest.mark.parametrize("groups", [UNIT, LABELS[:, ::-1]], ids=["one-way", "two-way"])
@pytest.mark.filterwarnings("ignore:The two-way", "ignore:There are only")
def test_one_or_two_treated_units_get_no_false_remedy(rng, cov_type, treated, groups):
    model = mf.LinearModel(rng.normal(size=180), (treated > UNIT) & (YEAR >= 3), absorb=LABELS)
    with pytest.warns(mf.DataWarning, match="no kind of standard error holds") as heard:
        model.fit(cov_type=cov_type, groups=groups)
    assert not any("CR3" in str(warning.message) for warning in heard)


def test_three_treated_units_get_an_interval_that_holds(rng):
    """The shares of the variance are 1/3² for each treated unit, and 1/27² for each other."""
    shares = np.r_[[1 / 3**2] * 3, [1 / 27**2] * 27]
    reach = stats.t.isf(0.025, shares.sum() ** 2 / (shares @ shares))
    model = mf.LinearModel(rng.normal(size=180), (UNIT < 3) & (YEAR >= 3), absorb=LABELS)
    with pytest.warns(mf.DataWarning, match=f"as few as 3.7 clusters.*go {reach:.1f} standard"):
        model.fit(cov_type="CR3", groups=UNIT)


def test_cr3_is_silent_with_several_treated_units(rng):
    model = mf.LinearModel(rng.normal(size=180), (UNIT < 5) & (YEAR >= 3), absorb=LABELS)
    assert "rest on" not in str(model.fit(cov_type="CR3", groups=UNIT).summary())


@pytest.mark.parametrize("kind", ["singletons", "weights", "dask"])
def test_clusters_that_add_nothing_are_not_counted(rng, kind):
    x, y = rng.normal(size=(2, 300))
    unit = np.r_[np.arange(100) // 20, np.arange(5, 205)]

    def fitted(n, cov_type):
        columns, engine = [y[:n], x[:n], unit[:n], np.where(unit[:n] < 5, 1, 1e-9)], "exact"
        if kind == "dask":
            columns, engine = [da.from_array(one, 70) for one in columns], mf.Landmarks(count=64)
        options = {"absorb": unit[:n]} if kind == "singletons" else {"weights": columns[3]}
        model = mf.LinearModel(*columns[:2], **options)
        return model.fit(cov_type=cov_type, groups=columns[2], engine=engine)

    assert_allclose(fitted(300, "CR3").conf_int(), fitted(100, "CR3").conf_int(), 1e-2, 1e-3)
    with pytest.warns(mf.DataWarning, match="only 5 clusters"):
        fitted(300, "cluster")


@pytest.mark.parametrize("tiny", [1e-9, 1e-3])
@pytest.mark.parametrize("factors", [1, 2])
def test_rows_of_tiny_weight_are_no_degrees_of_freedom(rng, tiny, factors):
    x, y = rng.normal(size=(2, 800))
    labels = np.column_stack([np.arange(800) // 8, rng.integers(4, size=800)])[:, :factors]
    zero, small = (
        mf.LinearModel(y, x, absorb=labels, weights=np.where(np.arange(800) % 8 < 2, 1, w)).fit()
        for w in (0, tiny)
    )
    assert_allclose(small.bse, zero.bse, rtol=0.02)


@pytest.mark.filterwarnings("ignore::mddfast.DataWarning")
def test_a_two_way_variance_is_the_usual_one_or_else_the_larger_one_way(rng):
    unit, year = np.divmod(np.arange(24), 4)
    repaired = 0
    for x, y in rng.normal(size=(60, 2, 24)):
        psi = reference.absorbed_fit(y, x, None, reference.dummies(unit, year), np.ones(24)).psi
        first, second, cells = (
            reference.cluster_covariance(psi, one).item() for one in (unit, year, np.arange(24))
        )
        vanished = first + second - cells < 0.1 * max(first, second)
        fit = mf.LinearModel(y, x, absorb=[unit, year]).fit(cov_type="cluster", groups=[unit, year])
        assert_allclose(fit.bse**2, max(first, second) if vanished else first + second - cells)
        repaired += vanished
    assert 0 < repaired < 30

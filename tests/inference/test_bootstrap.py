import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose

import mddfast as mf
from mddfast._estimation.dependence.base import MAMMEN
from mddfast._operators import batches

import reference
from samples import regression


def by_refitting(y, z, x, method, draws, seed, groups=None, window=None):
    """The same draws, each fitted from scratch with dense matrices."""
    n, root, rng = len(y), np.sqrt(5), np.random.default_rng(seed)
    resid = reference.linear_fit(y, z, x, method, zero_mean=True).resid
    mixing = np.eye(1)
    if resid.shape[1] > 1:
        mixing = np.linalg.inv(np.linalg.cholesky(np.cov(resid.T, ddof=0))).T
    blocks = np.arange(n) // (window or 1) if groups is None else groups
    tested = "gaussian" if method == "gaussian" else "mdd"
    within = reference.weight_matrix(x, tested) * (blocks == blocks[:, None])

    def studentised(h):
        h = (h - h.mean(axis=0)) @ mixing
        return reference.objective(x, h, tested) / np.trace(h.T @ within @ h)

    def multipliers():
        if window:
            return np.convolve(rng.standard_normal(n + window)[1:], np.ones(window), "valid")
        if groups is not None:
            return np.where(rng.random(groups.max() + 1) < 0.5, -1, 1)[groups]
        return np.where(rng.random(n) < (root + 1) / (2 * root), 1 - root, 1 + root) / 2

    reached = 0
    for _ in range(draws):
        again = reference.linear_fit(resid * multipliers()[:, None], z, x, method, True).resid
        reached += studentised(again) >= studentised(resid)
    return n * reference.objective(x, resid @ mixing, tested), (1 + reached) / (1 + draws)


PAIRS = np.arange(80) // 2
# The options of a fit to 80 rows, and what they mean to `by_refitting`.
DEPENDENCE = [
    ({}, {}),
    ({"cov_type": "cluster", "groups": PAIRS}, {"groups": PAIRS}),
    ({"cov_type": "HAC", "maxlags": 3}, {"window": 6}),
    ({"cov_type": "EWC"}, {"window": 11}),
]


@pytest.mark.parametrize("method", ["mdd", "gaussian", "dl", "icm"])
@pytest.mark.parametrize("equations", [None, 2])
@pytest.mark.parametrize(("options", "meaning"), DEPENDENCE)
def test_the_spec_test_equals_refitting_every_draw(rng, method, equations, options, meaning):
    y, z, x = regression(rng, 80, equations=equations)
    test = mf.LinearModel(y, z, x).fit(method, **options).spec_test(draws=59, seed=4)
    expected = by_refitting(y, reference.with_constant(z), x, method, 59, 4, **meaning)
    assert_allclose((test.statistic, test.pvalue), expected)


@pytest.mark.parametrize("equations", [None, 2])
@pytest.mark.parametrize(("options", "meaning"), DEPENDENCE)
@pytest.mark.parametrize("lazy", [False, True])
def test_a_landmark_for_each_row_gives_the_exact_test(rng, equations, options, meaning, lazy):
    y, z, x = regression(rng, 80, equations=equations)
    expected = by_refitting(y, reference.with_constant(z), x, "mdd", 39, 4, **meaning)
    wrap = (lambda a: da.from_array(a, (33, -1)[: a.ndim])) if lazy else np.asarray
    options = options | ({"groups": wrap(PAIRS)} if "groups" in options else {})
    fit = mf.LinearModel(*map(wrap, (y, z, x))).fit(engine=mf.Landmarks(count=80), **options)
    test = fit.spec_test(draws=39, seed=4)
    assert_allclose((test.statistic, test.pvalue), expected, 1e-4)


@pytest.mark.filterwarnings("ignore:The model fits")
def test_a_system_is_tested_alike_in_any_units_and_without_its_identities(rng):
    y, z, x = regression(rng, equations=2)
    expected = mf.LinearModel(y, z, x).fit().spec_test(seed=1)
    identities = np.column_stack([y, 1 - y.sum(axis=1), z[:, 0] - z[:, 1]])
    for outcomes in (y * [1e-90, 1e90], y @ [[1, 1], [0, 0.01]], identities):
        test = mf.LinearModel(outcomes, z, x).fit().spec_test(seed=1)
        assert_allclose((test.statistic, test.pvalue), (expected.statistic, expected.pvalue))
    y = rng.permutation(y)
    first, second = (mf.mean_independence_test(y * units, x, seed=1) for units in (1, [1, 1e6]))
    assert_allclose((first.statistic, first.pvalue), (second.statistic, second.pvalue))


@pytest.mark.filterwarnings("ignore::mddfast.MddfastWarning")
@pytest.mark.parametrize("method", ["mdd", "gaussian"])
def test_the_spec_test_of_an_iv_takes_effects_and_controls_out_of_each_draw_once(rng, method):
    n, root = 90, np.sqrt(5)
    x, controls, (v, e) = rng.normal(size=(n, 2)), rng.normal(size=(n, 12)), rng.normal(size=(2, n))
    controls += x[:, :1] ** 2
    d, labels = x.sum(axis=1) + v, np.arange(n) // 10
    y, effects = d + controls[:, 0] + v + e, reference.dummies(labels)
    pairs, centring = reference.pair_weights(x, method), np.eye(n) - 1 / n
    dense = reference.jackknife_fit(y, controls, d, x, effects=effects, pairs=pairs)
    kernel, within = centring @ pairs @ centring, reference.annihilator(effects, np.ones(n))

    def studentised(errors):
        h = reference.just_identified(within @ errors, dense.z, dense.instruments, np.ones(n)).resid
        return h @ kernel @ h / (kernel.diagonal() @ h**2)

    low = np.random.default_rng(1).random((499, n)) < (root + 1) / (2 * root)
    draws = np.where(low, 1 - root, 1 + root) / 2 * dense.resid
    reached = sum(studentised(draw) >= studentised(y) for draw in draws)
    fit = mf.IV(y, controls, d, x, absorb=labels, standardize=False).fit(method)
    test = fit.spec_test(499, seed=1)
    expected = dense.resid @ kernel @ dense.resid / n, (1 + reached) / 500
    assert_allclose((test.statistic, test.pvalue), expected)


def test_neither_batches_nor_units_change_the_pvalue(rng, monkeypatch):
    y, z, x = regression(rng)
    expected = mf.LinearModel(y, z, x).fit().spec_test(seed=1).pvalue
    monkeypatch.setattr(batches, "_VALUES_IN_A_BATCH", 1000)
    assert mf.LinearModel(y * 1e-170, z, x * 1e170).fit().spec_test(seed=1).pvalue == expected


@pytest.mark.parametrize(("options", "meaning"), DEPENDENCE)
def test_mean_independence_is_the_test_of_a_constant(rng, options, meaning):
    y, _, x = regression(rng, 80)
    y = rng.permutation(y)
    expected = by_refitting(y, np.ones(80), x, "mdd", 59, 2, **meaning)
    test = mf.mean_independence_test(y, x, draws=59, seed=2, **options)
    assert_allclose((test.statistic, test.pvalue), expected)
    y, x = np.append(y, np.nan), np.vstack([x, x[0]])
    assert mf.mean_independence_test(y, x, draws=59, seed=2, missing="drop", **options) == test


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"groups": PAIRS}, "only with"),
        ({"cov_type": "cluster", "groups": [PAIRS, PAIRS % 7]}, "two-way"),
        ({"cov_type": "hac3"}, "cov_type must be"),
        ({"missing": None}, "missing must be"),
    ],
)
def test_mean_independence_refuses_bad_options(rng, options, message):
    with pytest.raises(ValueError, match=message):
        mf.mean_independence_test(*rng.normal(size=(2, 80)), **options)


@pytest.mark.filterwarnings("ignore::mddfast.MddfastWarning")  # the regressor is irrelevant
@pytest.mark.parametrize("method", ["mdd", "gaussian"])
def test_relevance_is_the_test_of_the_first_stage(rng, method):
    y, z, x = regression(rng, 80)
    z = np.column_stack([x[:, 0], x[:, 0] + rng.normal(size=80)])
    fit = mf.LinearModel(y, z, x).fit(method)
    expected = by_refitting(z[:, 1], reference.with_constant(z[:, 0]), x, method, 59, 2)
    for regressor in (None, "x2", 2):
        test = fit.relevance_test(regressor, draws=59, seed=2)
        assert_allclose((test.statistic, test.pvalue), expected)
    general = mf.MomentModel(lambda t: y - t[0] - z @ t[1:], x, [0, 0, 0]).fit(method)
    test = general.relevance_test(draws=59, seed=2)
    assert_allclose((test.statistic, test.pvalue), expected, rtol=1e-6)


def test_relevance_sees_an_instrument_that_is_uncorrelated(rng):
    x = rng.normal(size=400)
    z = x**2 + rng.normal(size=400)
    assert mf.LinearModel(z + rng.normal(size=400), z, x).fit().relevance_test(seed=0).pvalue < 0.01


@pytest.mark.parametrize(
    ("use", "message"),
    [
        (lambda m: m.fit().spec_test(draws=0), "draws must be"),
        (lambda m: m.fit().spec_test(seed=-1), "seed must be"),
        (lambda m: m.fit().relevance_test(), "candidates are 'x1', 'x2'"),
        (lambda m: m.fit().relevance_test("const"), "is a constant"),
        (lambda m: m.fit().relevance_test("x3"), "unknown name"),
    ],
)
def test_bad_options_are_refused(rng, use, message):
    with pytest.raises(ValueError, match=message):
        use(mf.LinearModel(*regression(rng)))


@pytest.mark.parametrize("n", [50, 5000])
def test_a_saturated_model_has_nothing_to_test(rng, n):
    dummies = np.eye(3)[rng.integers(3, size=n), 1:]
    with pytest.raises(ValueError, match="nothing to test"):
        mf.LinearModel(rng.normal(size=n), dummies).fit().spec_test()


@pytest.mark.parametrize("offset", [0, 1e9])
def test_an_identity_has_nothing_to_test_but_small_errors_do(rng, offset):
    x = rng.normal(size=(400, 2)) @ [[1, 1], [0, 1e-3]]
    y = offset + x @ [2000.0, -2000.0]
    general = mf.MomentModel(
        lambda t: y - t[0] - x @ t[1:], x, [offset, 1, 1], standardize="whiten"
    )
    for model in (mf.LinearModel(y, x, standardize="whiten"), general):
        with pytest.warns(mf.DataWarning, match="exactly, as it does an identity"):
            fit = model.fit()
        with pytest.raises(ValueError, match="only rounding errors"):
            fit.spec_test()
    curved = mf.LinearModel(y + 1e-4 * x[:, 0] ** 2, x, standardize="whiten")
    assert curved.fit().spec_test(19, seed=0).pvalue == 0.05


@pytest.mark.parametrize("options", [{"cov_type": "HAC", "maxlags": 3}, {"cov_type": "EWC"}])
def test_serial_multipliers_have_bartletts_correlations(rng, options):
    y, z, x = regression(rng, 40)
    kind = mf.LinearModel(y, z[:, :0], x).fit(**options)._fit.dependence
    draws = np.array([kind.multipliers(40, rng, MAMMEN) for _ in range(20_000)])
    window = 6 if kind.name == "HAC" else 10
    expected = np.maximum(1 - np.abs(np.arange(40) - np.arange(40)[:, None]) / window, 0)
    assert_allclose(draws.T @ draws / 20_000, expected, atol=0.05)

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mddfast as mf
from mddfast import simulation
from mddfast.simulation import _paper, _study


@pytest.mark.parametrize("dgp", range(1, 17))
def test_each_design_is_seeded_and_estimates_its_truth(dgp):
    sample = simulation.draw(dgp, 5000, seed=dgp)
    assert np.array_equal(sample.y, simulation.draw(dgp, 5000, seed=dgp).y)
    fit = sample.model().fit()
    assert np.abs((fit.params - list(sample.truth.values())) / fit.bse).max() < 4


def test_a_small_study_agrees_with_the_paper():
    study = simulation.study([1, 2, 4, 7, 9, 10, 11, 12, 13, 15, 16], 100, reps=150)
    table = study.summary().as_frame()
    assert table[["gap_bias", "gap_asd", "gap_esd"]].abs().to_numpy().max() < 4
    assert 0.92 < table["coverage"].mean() < 0.96


def test_the_quoted_figures_are_the_papers(reference_dir):
    table = pd.read_csv(reference_dir / "reference" / "simulations.csv")
    cases = table.set_index(["dgp", "n", "method", "parameter"])[["bias", "asd", "esd"]]
    assert _paper.published() == {case: tuple(row) for case, row in cases.iterrows()}


def test_the_figures_are_those_of_the_fits():
    streams = (np.random.SeedSequence(5, spawn_key=(9, 60, rep)) for rep in range(30))
    fits = [simulation.draw(9, 60, np.random.default_rng(s)).model().fit("dl") for s in streams]
    misses, bse = np.array([[fit.params[0] - 0.5, fit.bse[0]] for fit in fits]).T
    (record,) = simulation.study(9, 60, 30, methods="dl", seed=5).records()
    expected = misses.mean(), bse.mean(), misses.std(ddof=1), np.mean(abs(misses) < 1.96 * bse)
    assert_allclose([record[key] for key in ("bias", "asd", "esd", "coverage")], expected)


def test_the_workers_do_not_change_the_numbers():
    one, three = (simulation.study([3, 14], 50, 60, workers=k).records() for k in (1, 3))
    assert one == three


def test_a_study_is_quiet_and_keeps_the_fits_that_would_warn():
    stream = np.random.SeedSequence(0, spawn_key=(16, 6, 32))
    with pytest.warns(mf.MddfastWarning):
        simulation.draw(16, 6, np.random.default_rng(stream)).model().fit()
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        records = simulation.study(16, 6, 40, methods="mdd", workers=1).records()
    assert {record["failed"] for record in records} == {0}


def test_failed_fits_are_counted(monkeypatch):
    calls, fit = iter(range(99)), _study._fit
    monkeypatch.setattr(_study, "_fit", lambda *a: fit(*a) if next(calls) % 4 else np.nan)
    (record,) = simulation.study(1, 50, 20, methods="mdd", workers=1).records()
    assert (record["failed"], record["reps"]) == (5, 20)
    assert np.isfinite(record["esd"])


@pytest.mark.parametrize(
    "options", [{"dgps": 17}, {"dgps": []}, {"n": [50, 50]}, {"reps": 1}, {"methods": "icm"}]
)
def test_bad_options_are_refused(options):
    with pytest.raises(ValueError, match=r"must be|empty|twice"):
        simulation.study(**options)

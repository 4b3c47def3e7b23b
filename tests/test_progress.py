import sys
from types import SimpleNamespace

import pytest

import mddfast as mf
from mddfast._common import progress as progress_module

from samples import regression


@pytest.fixture
def clock(monkeypatch):
    """A clock that only the test moves."""
    state = SimpleNamespace(now=0.0)
    monkeypatch.setattr(progress_module, "time", SimpleNamespace(monotonic=lambda: state.now))
    return state


def work(clock, seconds, advice=None):
    with progress_module.Progress("Fitting", None) as progress:
        progress.advice_if_slow = advice
        for k in range(1, 11):
            clock.now += seconds / 10
            progress.report(k / 10)


@pytest.mark.parametrize("has_tqdm", [True, False])
def test_long_work_on_a_terminal_shows_the_time_left(clock, capsys, monkeypatch, has_tqdm):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    if not has_tqdm:
        monkeypatch.setitem(sys.modules, "tqdm", None)
    work(clock, 1)
    assert capsys.readouterr() == ("", "")
    work(clock, 50)
    shown = capsys.readouterr().err
    assert "Fitting: 25 s left" in shown
    assert ("|" in shown) == has_tqdm


def test_logs_stay_silent(clock, capsys):
    work(clock, 50)
    assert capsys.readouterr() == ("", "")


def test_slow_work_warns_once_with_its_length(clock):
    work(clock, 50, "Try this.")
    with pytest.warns(mf.SlowWarning, match="about 8 min. Try this.") as caught:
        work(clock, 600, "Try this.")
    assert len(caught) == 1


def test_a_slow_exact_fit_names_the_sliced_engine(rng):
    model = mf.LinearModel(*regression(rng, 2_000_000))
    # The tests turn the warning into an error, which ends the fit.
    with pytest.raises(mf.SlowWarning, match='engine="landmarks"'):
        model.fit(threads=1)


def test_a_bar_can_be_asked_for(rng, capsys):
    mf.LinearModel(*regression(rng)).fit(progress=True).spec_test(9)
    shown = capsys.readouterr().err
    assert "Fitting: done" in shown
    assert "Specification test: done" in shown

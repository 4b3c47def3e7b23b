"""Conditional moment models, E[h(Z, θ) | X] = 0, fitted by martingale difference divergence."""

from importlib import import_module as _import_module
from importlib.util import find_spec as _find_spec

if _find_spec("mddfast._kernels.pairwise") is None:
    raise ImportError(
        f"Python found mddfast's source folder, {__path__[0]}, which has no compiled kernels. "
        "Start Python in another folder to use an installed copy. To work on the source, run "
        "`make install` and use .venv/bin/python."
    )

from mddfast import backend, results
from mddfast._common.errors import (
    ApproximationWarning,
    BiasWarning,
    ConvergenceWarning,
    DataWarning,
    MddfastWarning,
    SlowWarning,
)
from mddfast._files import read_data
from mddfast._inference.distance_measures import dcor, dcov, energy_distance, mdc_scores
from mddfast._inference.measures import mdc, mdd, mddm, mean_independence_test
from mddfast._models.index import IndexModel
from mddfast._models.iv import IV
from mddfast._models.linear import LinearModel
from mddfast._models.local_projections import local_projections
from mddfast._models.moments import MomentModel
from mddfast._models.quantile import QuantileModel
from mddfast._models.tar import TAR
from mddfast._models.var import VAR
from mddfast._operators.dask import Dask
from mddfast._operators.landmarks.engine import Landmarks
from mddfast._operators.sliced import Sliced
from mddfast._report.comparison import summary_col
from mddfast._report.quantile_plot import plot_quantiles


def __getattr__(name: str) -> object:
    if name == "simulation":  # on first use, as few programs need it
        return _import_module("mddfast.simulation")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


__version__ = "0.1.0"

__all__ = [
    "IV",
    "TAR",
    "VAR",
    "ApproximationWarning",
    "BiasWarning",
    "ConvergenceWarning",
    "Dask",
    "DataWarning",
    "IndexModel",
    "Landmarks",
    "LinearModel",
    "MddfastWarning",
    "MomentModel",
    "QuantileModel",
    "Sliced",
    "SlowWarning",
    "backend",
    "dcor",
    "dcov",
    "energy_distance",
    "local_projections",
    "mdc",
    "mdc_scores",
    "mdd",
    "mddm",
    "mean_independence_test",
    "plot_quantiles",
    "read_data",
    "results",
    "summary_col",
]

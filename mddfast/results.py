"""The classes that fits and tests return, for type annotations and `isinstance`.

Get their instances from `fit` and the methods of its results. Their constructors are private.
"""

from mddfast._inference.outcome import HypothesisTest
from mddfast._report.summary import Summary
from mddfast._results.base import Results
from mddfast._results.estimates import DerivedEstimates, Estimates
from mddfast._results.instruments import FirstStage, FirstStageTest, InstrumentedResults
from mddfast._results.iv import IVResults
from mddfast._results.linear import LinearResults
from mddfast._results.moments import MomentResults
from mddfast._results.single_index import IndexResults, QuantileResults
from mddfast._results.tar import TARResults
from mddfast._results.var import VARResults
from mddfast._timeseries.decomposition import VarianceDecomposition
from mddfast._timeseries.forecasts import ForecastInterval
from mddfast._timeseries.lag_order import LagOrderSelection
from mddfast._timeseries.responses import ImpulseResponses

__all__ = [
    "DerivedEstimates",
    "Estimates",
    "FirstStage",
    "FirstStageTest",
    "ForecastInterval",
    "HypothesisTest",
    "IVResults",
    "ImpulseResponses",
    "IndexResults",
    "InstrumentedResults",
    "LagOrderSelection",
    "LinearResults",
    "MomentResults",
    "QuantileResults",
    "Results",
    "Summary",
    "TARResults",
    "VARResults",
    "VarianceDecomposition",
]

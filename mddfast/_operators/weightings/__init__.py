"""The weight matrix K of each method. `base` has the interface, and each other module a kind of K.

With sampling weights W, every weighting is the symmetric W·K·W, so that sums over the rows of its
products need no further weights.
"""

from mddfast._operators.weightings.base import Weighting
from mddfast._operators.weightings.distances import CentredDistances, NegatedDistances
from mddfast._operators.weightings.indicators import Indicators
from mddfast._operators.weightings.jackknife import JackknifedDistances

__all__ = ["METHODS", "WEIGHTINGS", "Weighting"]

METHODS = ("mdd", "dl", "icm")
WEIGHTINGS: dict[str, type[Weighting]] = {
    "mdd": CentredDistances,
    "dl": Indicators,
    "icm": NegatedDistances,
    "jackknife": JackknifedDistances,
}

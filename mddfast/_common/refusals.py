"""The one table of options that do not combine, each with its reason. docs/input.md prints it."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

from mddfast._common.notices import option

DASK = "Dask data"
BRACKETS = "a formula with brackets"
TWO_WAY = "two-way clusters"
SEVERAL_EFFECTS = "several absorbed effects"
JACKKNIFE = "controls or the jackknife"
BOOTSTRAP = "A bootstrap test of specification, relevance or independence"
ANDERSON_RUBIN = "The Anderson-Rubin test"
ABSORBED_COUNTS = "absorbed effects in an IndexModel"

_MDD, _DL, _ICM, _GAUSSIAN = (option("method", name) for name in ("mdd", "dl", "icm", "gaussian"))
_EXACT, _LANDMARKS, _SLICED = (option("engine", name) for name in ("exact", "landmarks", "sliced"))
_USE_MDD = "Use " + _MDD + "."
_USE_DUMMIES = "Write the effects into the formula as categories, as in C(firm)."
_LOAD = "Call .compute() on the data if they fit in memory, or else on a sample of their rows."


class Refusal(NamedTuple):
    """Nothing in `these` combines with anything in `those`."""

    these: tuple[str, ...]
    those: tuple[str, ...]
    reason: str
    remedy: str


REFUSALS = (
    Refusal(
        (_DL, _ICM),
        ("IV", "QuantileModel", BRACKETS, JACKKNIFE, ABSORBED_COUNTS),
        "what sets this method apart is that it sees the mean of h, and jackknife instruments "
        "take the mean out",
        _USE_MDD,
    ),
    Refusal(
        (_ICM,),
        ("MomentModel", "IndexModel"),
        "its objective has no minimum, so it is for linear models only",
        _USE_MDD,
    ),
    Refusal(
        (_DL,),
        (option("standardize", "whiten"),),
        "it compares rows column by column, so mixing the columns would change the estimator in "
        "an arbitrary way",
        "It is already free of units. Pass " + option("standardize", False) + ".",
    ),
    Refusal(
        (_DL,),
        (DASK,),
        "it compares every pair of rows, which needs all the rows at once",
        "Use " + _MDD + " with " + _LANDMARKS + ". " + _LOAD,
    ),
    Refusal(
        (_EXACT, _SLICED),
        (DASK,),
        "it pairs or sorts the rows, which needs them all at once",
        "Pass " + _LANDMARKS + ". " + _LOAD,
    ),
    Refusal(
        (_LANDMARKS, _SLICED),
        (_DL,),
        "it approximates a smooth weight between two rows, and this method's is a step",
        "Use " + _EXACT + ".",
    ),
    Refusal(
        (_SLICED,),
        (_GAUSSIAN,),
        "only distances are an average of their own projections on lines",
        "Use " + _EXACT + " or " + _LANDMARKS + ".",
    ),
    Refusal(
        (option("cov_type", "EWC"),),
        (option("panel"),),
        "its cosines span one long series, not a panel",
        "Cluster by unit, or by unit and time, or use " + option("cov_type", "HAC") + ".",
    ),
    Refusal(
        (option("cov_type", "HC3"),),
        (SEVERAL_EFFECTS,),
        "a row's leverage then has no closed form",
        "Use " + option("cov_type", "robust") + ", which allows for their degrees of freedom, "
        "or cluster.",
    ),
    Refusal(
        (BOOTSTRAP,),
        (TWO_WAY,),
        "no one set of multipliers follows the dependence in both dimensions",
        "Fit again with " + option("groups") + " set to the dimension that has more dependence, "
        "and test that fit.",
    ),
    Refusal(
        (option("absorb"),),
        (option("link", "logit"), option("link", "probit")),
        "the noise in each level's effect biases the slopes, and only the log link escapes that",
        "If each level has many rows, write the effects as categories, as in C(firm).",
    ),
    Refusal(
        (BOOTSTRAP, ANDERSON_RUBIN),
        (ABSORBED_COUNTS,),
        "it draws from the residuals, and the effects can take up most of a large row's error",
        _USE_DUMMIES,
    ),
    Refusal(
        ("marginal_effects()",),
        (ABSORBED_COUNTS,),
        "they depend on the effects, which have no standard errors",
        "Read each coefficient as a change in the log of the mean. " + _USE_DUMMIES,
    ),
    Refusal(
        ("efficient()",),
        ("IV", BRACKETS, JACKKNIFE),
        "the controls are outside the conditioning variables, and the optimal instruments would "
        "bring back the bias that the jackknife removes",
        "With strong instruments and few controls, pass " + option("given") + " instead.",
    ),
    Refusal(
        ("efficient()",),
        (option("method", "optimal"),),
        "that fit already has optimal instruments",
        "Keep it.",
    ),
    Refusal(
        ("efficient()",),
        ("QuantileModel",),
        "neighbouring rows are too few to estimate the density of y",
        "Keep this fit.",
    ),
    Refusal(
        ("efficient()",),
        (option("weights"), option("absorb"), TWO_WAY),
        "its instruments are then not the optimal ones",
        "Keep the first fit.",
    ),
    Refusal(
        (
            option("absorb"),
            option("panel"),
            "TAR",
            "MomentModel",
            "local_projections",
            "efficient()",
            "marginal_effects()",
            "plot()",
        ),
        (DASK,),
        "it needs all the rows at once",
        _LOAD + " For a time series, take consecutive rows.",
    ),
)


@lru_cache(maxsize=256)
def refuse_combinations(*features: str) -> None:
    """Raises if the table parts two of these. An option counts as Python spells it."""
    for these, those, reason, remedy in REFUSALS:
        for first in (feature for feature in these if feature in features):
            for second in (feature for feature in those if feature in features):
                raise ValueError(
                    first + " is not available with " + second + f": {reason}. " + remedy
                )

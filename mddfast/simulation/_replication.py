"""The work of one process: draw samples and fit them."""

from __future__ import annotations

import warnings
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from mddfast import LinearModel, MomentModel
from mddfast._common.errors import MddfastWarning
from mddfast._common.types import Array
from mddfast.simulation._designs import DESIGNS
from mddfast.simulation._sample import draw


class Batch(NamedTuple):
    """Some replications of one design and sample size."""

    seed: int
    dgp: int
    n: int
    reps: range
    methods: tuple[str, ...]


def replicate(batch: Batch) -> Array:
    """Shape (reps, methods, 2, d): estimates and standard errors, or NaN where a fit failed."""
    seed, dgp, n, reps, methods = batch
    fits = np.full((len(reps), len(methods), 2, len(DESIGNS[dgp].truth)), np.nan)
    with warnings.catch_warnings():
        # The study measures bias and counts failures, so the fits need not warn of either.
        warnings.simplefilter("ignore", MddfastWarning)
        for row, rep in zip(fits, reps, strict=True):
            stream = np.random.SeedSequence(seed, spawn_key=(dgp, n, rep))
            sample = draw(dgp, n, np.random.default_rng(stream))
            with suppress(ValueError):
                model = sample.model()
                for k, method in enumerate(methods):
                    row[k] = _fit(model, method)
    return fits


def _fit(model: LinearModel | MomentModel, method: str) -> Array | float:
    try:
        fit = model.fit(method, threads=1, progress=False)
        values = np.array([fit.params, fit.bse])
    except ValueError:
        return np.nan
    return values if fit.converged and np.isfinite(values).all() else np.nan

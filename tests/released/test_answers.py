"""A program written against a release gets the same numbers and the same warnings."""

import json
import re
from fnmatch import fnmatch

import numpy as np
import pytest

from released import cases

RECORDED = json.loads(cases.ANSWERS.read_text("utf-8"))
# The answers that were wrong in a release, by a pattern for the start of a case's name. Other
# tests check them.
CORRECTED = {
    # It left out the pairs that straddle two partitions, and so differed from that in memory.
    "dask": {"bias_ratio"},
    # The draws took the controls out twice.
    "iv-absorb": {"spec.pvalue"},
    # Wald tests of several restrictions rejected too often.
    "*var": {"causality.statistic", "causality.pvalue", "causality.df"},
    # Bootstrap tests of dependent rows rejected too often, and those of systems had units.
    **{f"*{name}": {"spec.pvalue"} for name in ("HAC", "EWC", "cluster", "CR3", "absorb_two")},
    **{name: {"spec.statistic", "spec.pvalue"} for name in ("system", "moment_system", "var")},
    # A negative two-way variance became zero.
    "warns-clipped": {"bse", "conf_int", "cov", "bias_ratio", "notes", "warnings"},
    # The summary left this warning out.
    "warns-few_clusters": {"notes"},
    # Serial correlation had only a note.
    "warns_of_unit_roots": {"notes", "warnings"},
}
# These fits let a row's cluster or neighbours instrument it, which the block jackknife has mended.
INSTRUMENTED_BY_NEAR_ROWS = re.compile(
    r"(iv2?|\w+_brackets|quantile_given)-.*(HAC|EWC|cluster|CR3|two_way|absorb_two)"
)


@pytest.mark.parametrize("name", sorted({*cases.CASES, *RECORDED}))
def test_a_case_keeps_its_answers(name):
    found, recorded = cases.run(name), RECORDED[name]
    assert found.keys() == recorded.keys()
    corrected = {
        key for start, keys in CORRECTED.items() if fnmatch(name, start + "*") for key in keys
    }
    for key, old in recorded.items():
        if key in corrected:
            continue
        if not isinstance(old, dict):
            assert found[key] == old, key
            continue
        assert found[key]["shape"] == old["shape"], key
        if INSTRUMENTED_BY_NEAR_ROWS.match(name):
            continue
        # The floor is for numbers such as tiny p-values, whose relative error is magnified.
        size = max(np.abs(np.nan_to_num(old["numbers"], posinf=0, neginf=0)).max(), 1e-3)
        allowed = cases.CASES[name][1] * size
        if key == "approximation_error":
            allowed = cases.APPROXIMATION_ERROR
        np.testing.assert_allclose(found[key]["numbers"], old["numbers"], 0, allowed, err_msg=key)

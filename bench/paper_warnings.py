"""How often MDD fits of the paper's 16 designs raise a warning, by design and kind.

    python bench/paper_warnings.py [ROWS [SAMPLES]]

The estimator works on these designs, so nearly every warning here is a false alarm. A
ConvergenceWarning is shown, but not counted as one.
"""

import sys
import warnings
from collections import Counter

import numpy as np

import mddfast as mf
from mddfast import simulation


def warning_kinds(dgp: int, n: int, rep: int) -> set[str]:
    sample = simulation.draw(dgp, n, np.random.default_rng([dgp, n, rep]))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        sample.model().fit(threads=1)
    return {w.category.__name__ for w in caught if issubclass(w.category, mf.MddfastWarning)}


def main(n: int = 200, samples: int = 300) -> None:
    shares = []
    for dgp in range(1, 17):
        fits = [warning_kinds(dgp, n, rep) for rep in range(samples)]
        shares.append(np.mean([bool(kinds - {"ConvergenceWarning"}) for kinds in fits]))
        counts = Counter(kind for kinds in fits for kind in kinds)
        by_kind = ", ".join(f"{kind} {count / samples:.1%}" for kind, count in counts.items())
        print(f"DGP {dgp:2}: {shares[-1]:5.1%}  {by_kind}")
    print(f"All designs: {np.mean(shares):.2%}; the worst: {max(shares):.1%}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))

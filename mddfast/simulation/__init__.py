"""The 16 designs of Song, Jiang and Zhu, and the Monte Carlo study behind their Tables 1 and 2."""

from mddfast.simulation._results import StudyResults
from mddfast.simulation._sample import Sample, draw
from mddfast.simulation._study import study

__all__ = ["Sample", "StudyResults", "draw", "study"]

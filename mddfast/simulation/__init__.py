"""The 16 designs of Song, Jiang and Zhu, and the Monte Carlo study behind their Tables 1 and 2.

`_designs` builds each design from the random series in `_processes`, and `_sample` draws from
one. `_study` fits the replications in batches, which `_pool` hands to worker processes.
`_statistics` summarises the fits, and `_results` sets them beside the published figures in
`_paper`.
"""

from mddfast.simulation._results import StudyResults
from mddfast.simulation._sample import Sample, draw
from mddfast.simulation._study import study

__all__ = ["Sample", "StudyResults", "draw", "study"]

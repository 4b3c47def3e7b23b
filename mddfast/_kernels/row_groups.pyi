import numpy as np
from numpy.typing import NDArray

from mddfast._common.types import Array, Indices

def distinct_rows(x: Array, limit: int) -> tuple[Indices, Indices] | None: ...
def group_sums(v: Array, groups: Indices, count: int) -> Array: ...
def two_point_values(
    bits: NDArray[np.uint16], threshold: int, low: float, high: float
) -> Array: ...

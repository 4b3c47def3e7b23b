"""Type aliases."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

# An array with a row for each observation may also be a `Lazy` table, which acts like one.
Array: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]
Integers: TypeAlias = NDArray[np.int64]
Mask: TypeAlias = NDArray[np.bool_]
Times: TypeAlias = NDArray[Any]  # datetime64, or numbers
# A callback that is told of each assumption or change that is made in reading data.
Note: TypeAlias = Callable[[str], None]

# An array, a list, or a pandas or Polars object. Neither library is required, so neither is named.
Data: TypeAlias = Any
# A pandas object if the input was one, and a read-only array otherwise.
Labelled: TypeAlias = Any
Seed: TypeAlias = "int | np.random.Generator | None"
# A fit's parameters, and its influence ψ_t / n at some rows.
Probed: TypeAlias = tuple[Array, Array]

from collections.abc import Callable

from mddfast._common.types import Array, Indices

class Pass:
    def __init__(
        self,
        x: Array,
        landmarks: Array,
        scale: float,
        kernel: str,
        single: bool,
        threads: int,
        report: Callable[[float], None] | None,
        weight: str = "distance",
        labels: Indices | None = None,
        folds: int = 1,
    ) -> None: ...
    def sums(self, tables: list[Array], shifts: list[Array]) -> Array: ...
    def interpolate(self, coefficients: Array, out: Array, diagonal: bool) -> None: ...

def extend_cholesky(
    points: Array, factor: Array, known: int, kernel: str, weight: str = "distance"
) -> None: ...
def solve_lower(factor: Array, right: Array, kernel: str) -> Array: ...

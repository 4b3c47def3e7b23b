from collections.abc import Callable

from mddfast._common.types import Array

ROW_MULTIPLE: int

class Points:
    def __init__(self, x: Array, weight: str) -> None: ...
    @property
    def symmetric(self) -> bool: ...
    def multiply(
        self,
        v: Array,
        threads: int,
        report: Callable[[float], None] | None = None,
        half: bool = False,
        split: int = 0,
    ) -> Array: ...
    def covariance_sums(self, y: Array, threads: int) -> Array: ...

def kernel_sums(
    x: Array,
    y: Array | None,
    u: Array | None,
    v: Array,
    kernel: str,
    bandwidth: float,
    single: bool,
    threads: int,
) -> Array: ...
def available_kernels() -> list[str]: ...
def kernel_name() -> str: ...

from mddfast._common.types import Array, Indices

def band_sums(
    x: Array,
    weight: str,
    factor: float,
    h: Array,
    jacobian: Array,
    weights: Array | None,
    groups: Indices | None,
    pair_counts: Array | None,
    before: int,
    after: int,
    skipped: int,
    sampled_rows: int,
    references: int,
    samples: int,
    threads: int,
    reference_points: Array | None = None,
    reference_weights: Array | None = None,
) -> Array: ...
def line_sums_in_groups(
    x: Array, ascending: Indices, offsets: Array, v: Array, groups: Indices, count: int
) -> Array: ...
def line_sums_in_ranges(
    x: Array, ascending: Indices, offsets: Array, v: Array, starts: Indices, stops: Indices
) -> Array: ...
def range_sums(
    x: Array, weight: str, v: Array, starts: Indices, stops: Indices, threads: int
) -> Array: ...
def reference_rows(n: int, count: int) -> Indices: ...

from mddfast._common.types import Array, Indices

def poisson_sample(
    x: Array,
    means: Array,
    root: Array,
    bounds: Array,
    threshold: float,
    seed: int,
    first_row: int,
    threads: int,
) -> tuple[Indices, Array, Array]: ...
def seed_centres(
    points: Array, weights: Array, floors: Array, centres: Array, uniforms: Array
) -> Indices: ...

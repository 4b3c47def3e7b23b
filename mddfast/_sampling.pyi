from mddfast._types import Array, Indices

def priorities(
    x: Array, means: Array, root: Array, seed: int, first_row: int, threads: int
) -> tuple[Array, Array]: ...
def seed_centres(
    points: Array, weights: Array, floors: Array, centres: Array, uniforms: Array
) -> Indices: ...

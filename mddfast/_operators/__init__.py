"""Ways to multiply by an n×n matrix that is never stored.

An `Operator` multiplies and an `Engine` builds operators; both are in `protocol`. The engines are
`exact`, `landmarks`, `sliced` and `dask`, and `engines` first tries the exact short cuts `sorted`
and `repeated`. `weighting` wraps such an operator in a `projection`, which may hold
`fixed_effects`, to make each method's K. A `computation` remembers how to open that K again.
"""

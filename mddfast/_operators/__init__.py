"""Ways to multiply by an n×n matrix that is never stored.

An `Operator` multiplies and an `Engine` builds operators; both are in `protocol`. The engines are
`exact`, `landmarks`, `sliced` and `dask`, and each takes one of the `pair_weights`. `engines` first
tries the exact short cuts `sorted` and `repeated`. A `weighting` makes K from the operator of one
of the `methods` and a `projection`, which may hold `fixed_effects`. Its `product` can give VᵀKV
before the rows of K·V. A `computation` keeps what is needed to build that K again after the fit.
"""

"""Helpers that every layer shares. None of them knows about a model.

`errors` has the warnings, `options` and `limits` check arguments and sizes, `numerics` does
arithmetic on tall arrays in any units, and `progress` draws the bars. `pickling` and `types` hold
a wrapper for users' functions and the type aliases.
"""

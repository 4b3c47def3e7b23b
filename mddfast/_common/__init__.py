"""Helpers that every layer shares. None of them fits a model.

`errors` has the warnings and `notices` their form. `options` and `limits` check arguments and
sizes, and `refusals` lists the options that do not combine. `numerics` does arithmetic on tall
tables in any units, whether arrays or `lazy`, and `whitening` makes their columns orthonormal.
`progress` draws the bars, `pickling` wraps users' functions, and `types` has the aliases.
"""

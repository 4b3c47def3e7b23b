"""Chamberlain's (1987) instruments Σ(X)⁻¹·E[J | X], learned from distance features.

A `learner` fits ridge regressions on the `dictionaries`, by `ridge`, and predicts each row without
itself or the rows near it. `scale` turns a learned scale into weights. `regression` joins these
for every model with an index, with `system` and `single_index`, and `moments` does so for any h.
The result is just-identified IV, so its sandwich holds however badly they are learned.
"""

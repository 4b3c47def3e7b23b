"""The kind of weight between two rows of X: one value, passed from the engines to the tiles."""

from typing import NewType

# The name of a row in the table of src/pairwise/tiles.c. docs/kernel.md says how to add one.
PairWeight = NewType("PairWeight", str)

# D[t, s] is the Euclidean distance between rows t and s.
DISTANCE = PairWeight("distance")

# G[t, s] is exp(−‖x_t − x_s‖² / 2).
GAUSSIAN = PairWeight("gaussian")

# A[t, s] is 1 if row s is at most row t in every column, and 0 otherwise.
DOMINANCE = PairWeight("dominance")

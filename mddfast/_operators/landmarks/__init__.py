"""The landmark engine: a Nyström approximation of the distance matrix, in time linear in n.

`candidates` draws a small sample of the rows, and `selection` picks a nested sequence of landmarks
from it. An `interpolant` approximates the matrix from those, and `operator` multiplies by it in two
passes over the rows. `growth` estimates the error of a fit and adds landmarks until it is small.
`engine` joins them.
"""

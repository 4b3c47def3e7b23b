"""The landmark engine: a Nyström approximation of the distance matrix, in time linear in n.

`candidates` draws a small sample of the rows, `selection` picks a nested sequence of landmarks
from it, and `interpolant` multiplies by the approximate matrix in two passes over the rows.
`growth` estimates the error of a fit and adds landmarks until it is small. Each of these works
on chunks of rows, so a streamed fit shares them. `engine` joins them for data in memory.
"""

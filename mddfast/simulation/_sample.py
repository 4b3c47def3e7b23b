"""One sample from one design."""

from __future__ import annotations

from dataclasses import dataclass, field

from mddfast import LinearModel, MomentModel
from mddfast._common.options import random_generator, whole_number
from mddfast._common.types import Array, Seed
from mddfast.simulation._designs import DESIGNS

FEWEST_ROWS, MOST_ROWS = 5, 10_000_000


@dataclass(frozen=True, eq=False)
class Sample:
    """A sample from one of the paper's designs.

    Attributes:
        dgp: The number of the design.
        y: The outcome, of shape (n,), or (n, 2) in designs 13 to 16.
        z: The regressor, which is also the conditioning variable. It has the shape of `y`, and in
            designs 9, 10 and 16 it is the previous `y`.
        truth: The true parameters by name, in the order of a fit's `params`.
    """

    dgp: int
    y: Array = field(repr=False)
    z: Array = field(repr=False)
    truth: dict[str, float]

    def model(self) -> LinearModel | MomentModel:
        """Returns the model that the study fits. A nonlinear one starts at the true value."""
        return DESIGNS[self.dgp].model(self.y, self.z)


def draw(dgp: int, n: int, seed: Seed = None) -> Sample:
    """Draws a sample from one of the designs in the simulations of Song, Jiang and Zhu.

    Args:
        dgp: The number of the design, from 1 to 16.
        n: The number of rows.
        seed: A whole number or a NumPy Generator. The default gives a new sample each time.

    Returns:
        The sample. Every series in it starts in its stationary state.

    Raises:
        ValueError: If an argument is out of range.

    Examples:
        >>> from mddfast import simulation
        >>> sample = simulation.draw(11, 5000, seed=0)
        >>> sample.truth
        {'const': 0.5, 'slope': 1.0}
        >>> sample.model().fit().params.round(1).tolist()
        [0.5, 1.0]
    """
    dgp = whole_number(dgp, "dgp", 1, len(DESIGNS))
    n = whole_number(n, "n", FEWEST_ROWS, MOST_ROWS)
    y, z = DESIGNS[dgp].draw(random_generator(seed), n)
    y.flags.writeable = z.flags.writeable = False
    return Sample(dgp, y, z, DESIGNS[dgp].truth)

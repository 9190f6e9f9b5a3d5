"""The intrinsic shapes and inclinations of a randomly oriented galaxy with a given projected flattening."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag

from ...mixture import Array
from ..priors import Prior

_STEPS, _NODES = 96, 4  # grid points and interpolation nodes, for each kind of spheroid


class Spheroid(NamedTuple):
    """An "oblate" or "prolate" spheroid, with its intrinsic and apparent axis ratios, below 1."""

    kind: str
    intrinsic: float
    apparent: float

    @property
    def inclination(self) -> float:
        """The inclination of the symmetry axis to the line of sight, in radians."""
        return math.asin(min(math.sqrt(self._excess(self.apparent) / self._excess(self.intrinsic)), 1))

    def projected(self, intrinsic: float) -> float:
        """The projected axis ratio of a coaxial spheroid of the same kind with this intrinsic ratio."""
        squared = 1 + self._excess(intrinsic) * self._excess(self.apparent) / self._excess(self.intrinsic)
        return squared ** (1 / self._power)

    @property
    def likelihood(self) -> float:
        """The density of the apparent axis ratio q for random orientations, which is ``|d cos(i) / dq|``."""
        slope = self.apparent ** (self._power - 1) / abs(self._excess(self.intrinsic))
        return slope / math.cos(self.inclination)

    @property
    def _power(self) -> int:
        return 2 if self.kind == "oblate" else -2

    def _excess(self, ratio: float) -> float:
        """The squared ratio of the symmetry axis to the others, less 1. Projection scales it by sin(i)**2."""
        return ratio**self._power - 1


class Shapes(NamedTuple):
    """A ``grid`` of spheroids, from face-on oblate to end-on prolate, with their prior ``weights``.

    ``basis`` interpolates a smooth function from a few ``nodes`` to the grid.
    """

    grid: list[Spheroid]
    weights: Array
    nodes: list[Spheroid]
    basis: Array


def axis_ratio_of(ellipticity: Any) -> Any:
    """The axis ratio ``(1 - e) / (1 + e)``. The map is its own inverse, so it also gives an ellipticity."""
    return (1 - ellipticity) / (1 + ellipticity)


def shapes(apparent: float, axis_ratio: Prior, prolate: float) -> Shapes:
    """The spheroids that project to ``apparent``, for a ``prolate`` fraction and one ``axis_ratio`` prior."""
    apparent, (mean, width) = min(apparent, 0.9999), axis_ratio[:2]
    flattest = max(min(mean, apparent) - 3.5 * width, min(axis_ratio.lower, apparent / 2))
    roundest = min(mean + 5 * width, apparent)  # further, since a round image favours a round shape
    # Even steps in the root of apparent - intrinsic take the singularity out of the edge-on view.
    edges = np.linspace(math.sqrt(apparent - flattest), math.sqrt(apparent - roundest), _STEPS + 1)
    roots = (edges[1:] + edges[:-1]) / 2
    ratios, chebyshev = apparent - roots**2, np.polynomial.chebyshev
    exponents, points = -0.5 * axis_ratio.pull(ratios) ** 2, chebyshev.chebpts1(_NODES)
    density = np.exp(exponents - exponents.max()) * roots
    middle, half = math.log(roundest * flattest) / 2, math.log(roundest / flattest) / 2
    basis = chebyshev.chebvander((np.log(ratios) - middle) / half, _NODES - 1)
    basis = basis @ np.linalg.inv(chebyshev.chebvander(points, _NODES - 1))
    grid, weights, nodes, blocks = [], [], [], []
    for kind, share, order in (("oblate", 1 - prolate, 1), ("prolate", prolate, -1)):
        if share:
            grid += (own := [Spheroid(kind, each, apparent) for each in ratios[::order]])
            weights += [*(share * density[::order] * [each.likelihood for each in own])]
            nodes += [Spheroid(kind, math.exp(middle + half * each), apparent) for each in points]
            blocks.append(basis[::order])
    return Shapes(grid, np.array(weights) / sum(weights), nodes, block_diag(*blocks))

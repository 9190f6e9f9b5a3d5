"""A free source: the grid that follows it, and its prior.

Rays are centred, scaled and circularised by their moments over the arcs. So the grid has no parameter, and is
invariant under a mass sheet and a shear of the source; otherwise its prior would hold the lens where that
prior was chosen. Each coordinate u is then compressed to ``u / hypot(u, 2.5)``, so the grid covers every ray.
"""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from ..mixture import Array, ImpossibleModel
from . import splines

_REACH = 2.5


class Grid(NamedTuple):
    """The map from ``x + iy`` in the source plane to a round cloud of rays, of zero mean and unit rms."""

    center: complex
    size: float
    squeeze: complex

    @classmethod
    def of(cls, rays: np.ndarray, weights: Array) -> "Grid":
        """The grid with the weighted first and second moments of these rays."""
        center = complex(weights @ rays.real, weights @ rays.imag)
        x, y = rays.real - center.real, rays.imag - center.imag
        xx, yy, xy = (weights * x) @ x, (weights * y) @ y, (weights * x) @ y
        if not 0 < (trace := xx + yy) < np.inf:
            raise ImpossibleModel(f"the rays through the arcs have a variance of {trace:g}")
        stretch = complex(xx - yy, 2 * xy) / trace
        squeeze = stretch / (1.01 + math.sqrt(1.01**2 - abs(stretch) ** 2))  # finite even for a line
        return cls(center, math.sqrt(trace * (1 + abs(squeeze) ** 2 - 2 * abs(squeeze * stretch))), squeeze)

    def normalised(self, rays: np.ndarray) -> np.ndarray:
        offsets = (rays - self.center) * (1 / self.size)
        return offsets - self.squeeze * offsets.conj()

    def rays(self, normalised: np.ndarray) -> np.ndarray:
        """The source-plane positions of normalised rays: the inverse of `normalised`."""
        scale = self.size / (1 - abs(self.squeeze) ** 2)
        return self.center + scale * (normalised + self.squeeze * normalised.conj())

    def square(self) -> np.ndarray:
        """The offsets ``x + iy`` from the centre of the pixels on which a source is shown."""
        along = np.linspace(-5, 5, 161) * self.size / (1 - abs(self.squeeze))
        return along + 1j * along[:, None]


def normalised(rays: np.ndarray, weights: Array) -> np.ndarray:
    """The rays centred, scaled and circularised by their own weighted moments."""
    return Grid.of(rays, weights).normalised(rays)


def scaled(rays: np.ndarray) -> tuple[np.ndarray, float]:
    """The rays with zero mean and unit rms, which are invariant under a mass sheet; and their former rms."""
    offsets = rays - rays.mean()
    size = math.sqrt(np.vdot(offsets, offsets).real / rays.size)
    return offsets / size, size


def representative_rays(weights: Array, count: int = 150) -> np.ndarray:
    """The indexes of a sample of rays, spread over the arcs that these weights trace."""
    cumulative = np.cumsum(np.sqrt(weights))
    return np.searchsorted(cumulative, (np.arange(count) + 0.5) / count * cumulative[-1])


def on_grid(rays: np.ndarray) -> tuple[Array, Array]:
    """The x and y of normalised rays, compressed into the square from -1 to 1."""
    x, y = rays.real, rays.imag
    return x / np.sqrt(x * x + _REACH**2), y / np.sqrt(y * y + _REACH**2)


def node_positions(side: int) -> np.ndarray:
    """The nodes' positions as normalised rays. The outermost, at infinity, are put at a finite distance."""
    compressed = np.clip(_nodes(side), -0.995, 0.995)
    along = _REACH * compressed / np.sqrt(1 - compressed**2)
    return (along + 1j * along[:, None]).ravel()


class Source(NamedTuple):
    """A reconstructed source: a square of spline amplitudes, in flux per pixel, and their grid."""

    nodes: Array
    grid: Grid

    def at(self, rays: np.ndarray) -> Array:
        """The surface brightness at ``x + iy`` in the source plane."""
        side, values = len(self.nodes), np.zeros(rays.size)
        corners, weights, _ = splines.located(*on_grid(self.grid.normalised(rays.ravel())), side)
        splines.lensed(corners, weights, side, self.nodes.ravel(), values)
        return values.reshape(rays.shape)


@dataclass(frozen=True, eq=False)
class SourcePrior:
    """A Gaussian prior of covariance ``spread[i] spread[j] exp(-distance / length)`` between the nodes.

    Attributes
    ----------
    weights
        The weight of each ray in the grid's moments: a rough image of the arcs, of sum 1.
    spread
        The standard deviation of each node, as a square array in flux per pixel.
    length
        The correlation length, in units of half the grid's side.
    wings
        Smooth sources, as rows of nodes, that are added to that with amplitudes of unit variance.
    """

    weights: Array
    spread: Array
    length: float
    wings: Array | None = None

    @property
    def side(self) -> int:
        return len(self.spread)

    @functools.cached_property
    def precision(self) -> Array:
        inverse, (axes, sizes) = 1 / self.spread.ravel(), self._wing_axes
        freed = (axes * (sizes / np.hypot(1, sizes))[:, None]) @ self._root * inverse
        return _correlations(self.side, self.length)[1] * inverse * inverse[:, None] - freed.T @ freed

    @functools.cached_property
    def log_determinant(self) -> float:
        """The log-determinant of the precision matrix."""
        roots = np.log(np.diag(self._root) / self.spread.ravel()).sum()
        return float(2 * roots - np.log1p(self._wing_axes[1] ** 2).sum())

    def whitened(self, rows: Array, transposed: bool = False) -> Array:
        """The prior's residuals for rows of nodes; or that map's transpose, applied to rows of residuals."""
        spread, (axes, sizes) = self.spread.ravel(), self._wing_axes
        rows = rows if transposed else rows / spread @ self._root.T
        rows = rows - (rows @ axes.T * (1 - 1 / np.hypot(1, sizes))) @ axes
        return rows @ self._root / spread if transposed else rows

    @property
    def _root(self) -> Array:
        return _correlations(self.side, self.length)[0]

    @functools.cached_property
    def _wing_axes(self) -> tuple[Array, Array]:
        """The principal axes of the ``wings`` and their lengths, whitened by the prior without them."""
        if self.wings is None:
            return np.empty((0, self.spread.size)), np.empty(0)
        _, sizes, axes = np.linalg.svd(self.wings / self.spread.ravel() @ self._root.T, False)
        return axes, sizes


def _nodes(side: int) -> Array:
    return (np.arange(side) - 1) * 2 / (side - 3) - 1


@functools.lru_cache(maxsize=12)
def _correlations(side: int, length: float) -> tuple[Array, Array]:
    """A square root of the nodes' inverse correlation matrix, and that inverse."""
    nodes = (_nodes(side) + 1j * _nodes(side)[:, None]).ravel()
    factor = np.linalg.cholesky(np.exp(-np.abs(nodes - nodes[:, None]) / length))
    root = solve_triangular(factor, np.eye(nodes.size), lower=True)
    return root, root.T @ root

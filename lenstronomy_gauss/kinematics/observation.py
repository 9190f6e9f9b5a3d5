"""An aperture behind its seeing: where to evaluate a blurred galaxy, and how to add it up per segment."""

import functools
import hashlib
import math
import warnings
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.signal import fftconvolve

from ..compiled import INTEGERS, OUT_2D, REALS, REALS_2D, kernel
from ..mixture import AccuracyWarning, Array
from .apertures import Aperture
from .seeing import PixelSeeing, Seeing

# Seeing narrower than both this share of the aperture's finest side and this many arcsec is widened.
_LEAST_SEEING = 1e-3, 0.01
_FAINTEST = 1e-4  # light that has fallen this far per logarithmic radius falls too steeply to interpolate

# A pixel kernel is made of Gaussians one pixel wide. The solver applies part of that width, and the rest
# smooths the aperture's edges so that a sum over pixels is an accurate integral: 0.6**2 + 0.8**2 = 1.
_GALAXY_BLUR, _EDGE_BLUR, _EDGE_PIXELS = 0.6, 0.8, 5


@dataclass(frozen=True, eq=False)
class Sampling:
    """Points on the sky, in arcsec, and the weights that integrate an image there over each segment.

    Segment i takes the ``points`` and ``weights`` from ``starts[i]`` to ``starts[i + 1]``.
    ``reach`` bounds the points' distance from the galaxy's centre. ``extents`` has two rows: each segment's
    area, and its mean squared distance from that centre.
    """

    x: Array
    y: Array
    starts: NDArray[np.int64]
    points: NDArray[np.int64]
    weights: Array
    reach: float
    extents: Array

    def integrate(self, values: Array, radii: Array, brightness: Array) -> Array:
        """Flux and flux times second moment (two rows) per segment, from those two columns at the points.

        The galaxy's ``brightness`` at ``radii`` tells whether a segment lies in its faint fringe.
        """
        totals = np.empty_like(self.extents)
        rows = self.starts, self.points, self.weights
        if _integrate(*rows, self.extents, values, radii, brightness, totals):
            warnings.warn(
                f"part of the aperture lies where the light has all but ended (below {_FAINTEST:g} of its "
                "peak per logarithmic radius), and the dispersion there is not accurate",
                AccuracyWarning,
                stacklevel=2,
            )
        return totals


@kernel(INTEGERS, INTEGERS, REALS, REALS_2D, REALS_2D, REALS, REALS, OUT_2D)
def _integrate(
    starts: NDArray[np.int64],
    points: NDArray[np.int64],
    weights: Array,
    extents: Array,
    values: Array,
    radii: Array,
    brightness: Array,
    totals: Array,
) -> bool:
    """Fill in the totals, and return whether any segment is too faint to be accurate."""
    peak, peak_per_radius, faint = brightness.max(), (brightness * radii * radii).max(), False
    for segment in range(totals.shape[1]):
        flux = moment = 0.0
        for k in range(starts[segment], starts[segment + 1]):
            flux += weights[k] * values[points[k], 0]
            moment += weights[k] * values[points[k], 1]
        totals[0, segment], totals[1, segment] = flux, moment
        if 0 < flux / extents[0, segment] < _FAINTEST * min(peak, peak_per_radius / extents[1, segment]):
            faint = True
    return faint


class Observation:
    """An aperture and its seeing.

    The solvers convolve the galaxy with ``seeing``; `sampling` does the rest. Observations compare by value,
    so the quadratures, which are cached outside the object, also serve its copies in a sampler's workers.
    """

    def __init__(self, aperture: Aperture, seeing: Seeing | PixelSeeing) -> None:
        self.aperture = aperture
        arrays = [aperture.cells, aperture.segments, aperture.origin, aperture.axes]
        if aperture.places is not None:
            arrays.append(aperture.places)
        if isinstance(seeing, PixelSeeing):
            self.pixels: PixelSeeing | None = seeing
            self.seeing = Seeing((_GALAXY_BLUR * seeing.spacing,), (1.0,))
            arrays += [seeing.kernel, np.array(seeing.kernel.shape)]
        else:
            self.pixels = None
            self.seeing = seeing.at_least(min(_LEAST_SEEING[0] * aperture.finest, _LEAST_SEEING[1]))
        self.resolution = self.seeing.resolution
        self._tile = 2 * self.resolution if self.pixels is None else 16 * self.resolution
        digest = hashlib.sha256(repr((aperture.polar, aperture.shape, self.seeing)).encode())
        for array in arrays:
            digest.update(array.tobytes())
        self._digest = digest.digest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Observation) and self._digest == other._digest

    def __hash__(self) -> int:
        return hash(self._digest)

    def sampling(self, center_x: float, center_y: float) -> Sampling:
        """The quadrature for a galaxy at this centre, in arcsec. Nearby centres share one."""
        return _sampling(self, self._tile, round(center_x / self._tile), round(center_y / self._tile))


@functools.lru_cache(maxsize=256)
def _sampling(observation: Observation, tile: float, column: int, row: int) -> Sampling:
    aperture, center, slack = observation.aperture, tile * np.array([column, row]), tile / math.sqrt(2)
    if observation.pixels is None:
        points, areas, segments = aperture.quadrature(observation.resolution, center, slack)
        weights = sparse.csr_array((areas, (segments, np.arange(areas.size))))
    else:
        points, weights = _through_pixels(observation)
    sky = aperture.on_sky(points)
    distance = np.hypot(*(sky - center).T)
    segment_areas = weights @ np.ones(len(sky))
    extents = np.array([segment_areas, weights @ distance**2 / segment_areas + observation.resolution**2])
    reach = 2 ** (math.ceil(4 * math.log2(1.001 * (distance.max() + slack))) / 4)
    rows = np.asarray(weights.indptr, np.int64), np.asarray(weights.indices, np.int64), weights.data
    return Sampling(sky[:, 0].copy(), sky[:, 1].copy(), *rows, reach, extents)


@functools.lru_cache(maxsize=16)
def _through_pixels(observation: Observation) -> tuple[Array, sparse.csr_array]:
    """Points a kernel pixel apart, and the share of their light that the kernel puts in each segment."""
    assert observation.pixels is not None
    spacing, flipped = observation.pixels.spacing, observation.pixels.sharpened()[::-1, ::-1]
    points, areas, segments = observation.aperture.quadrature(_EDGE_BLUR * spacing)
    points = points / spacing
    margin = np.array(flipped.shape[::-1]) // 2
    first = np.floor(points.min(axis=0)).astype(int) - _EDGE_PIXELS - margin
    size = np.ceil(points.max(axis=0)).astype(int) + _EDGE_PIXELS + margin + 1 - first
    values, columns = [], []
    for segment in range(segments.max() + 1):
        own = segments == segment
        low = np.floor(points[own].min(axis=0)).astype(int) - _EDGE_PIXELS
        high = np.ceil(points[own].max(axis=0)).astype(int) + _EDGE_PIXELS
        along_u, along_v = (_spread(points[own, k] - low[k], high[k] - low[k] + 1) for k in (0, 1))
        window = fftconvolve((along_v.T @ along_u.multiply(areas[own, None])).toarray(), flipped)
        v, u = np.indices(window.shape) + (low - margin - first)[::-1, None, None]
        keep = np.abs(window) > 1e-10 * window.max()
        values.append(window[keep])
        columns.append((v * size[0] + u)[keep])
    used, indices = np.unique(np.concatenate(columns), return_inverse=True)
    starts = np.cumsum([0] + [len(row) for row in values])
    weights = sparse.csr_array((np.concatenate(values), indices, starts))
    return spacing * (first + np.column_stack([used % size[0], used // size[0]])), weights


def _spread(positions: Array, size: int) -> sparse.csr_array:
    """Each position's Gaussian share in the pixels around it."""
    pixels = np.round(positions).astype(int)[:, None] + np.arange(-_EDGE_PIXELS, _EDGE_PIXELS + 1)
    shares = np.exp(-0.5 * ((pixels - positions[:, None]) / _EDGE_BLUR) ** 2)
    shares /= math.sqrt(2 * math.pi) * _EDGE_BLUR
    starts = np.arange(len(positions) + 1) * pixels.shape[1]
    return sparse.csr_array((shares.ravel(), pixels.ravel(), starts), shape=(len(positions), size))

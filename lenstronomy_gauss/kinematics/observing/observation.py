"""An aperture with its seeing: the quadrature that integrates a convolved image over each segment."""

import functools
import hashlib
import math
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.signal import fftconvolve

from ...compiled import INTEGERS, OUT_2D, REALS, REALS_2D, kernel
from ...mixture import AccuracyWarning, Array
from .apertures import Aperture
from .seeing import PixelSeeing, Seeing

# Seeing narrower than both this fraction of the aperture's finest side and this many arcsec is widened.
_MIN_SEEING = 1e-3, 0.01
_MAX_SPAN, _MAX_PIXELS = 10_000.0, 2000  # of an aperture: in arcsec, and in a kernel's pixels
_CACHED_SAMPLINGS = 64  # for each observation
_FAINTEST = 1e-4  # light that has fallen this far per logarithmic radius falls too steeply to interpolate

# A pixel kernel is made of Gaussians one pixel wide. The solver applies part of that width, and the rest
# smooths the aperture's edges so that a sum over pixels is an accurate integral: 0.6**2 + 0.8**2 = 1.
_GALAXY_BLUR, _EDGE_BLUR, _EDGE_PIXELS = 0.6, 0.8, 5


@dataclass(frozen=True, eq=False)
class Sampling:
    """Points on the sky, in arcsec, and the weights that integrate an image there over each segment.

    Segment i takes the ``points`` and ``weights`` from ``starts[i]`` to ``starts[i + 1]``.
    ``r_max`` bounds the points' distance from the galaxy's centre. ``extents`` has two rows: each segment's
    area, and its mean squared distance from that centre.
    """

    x: Array
    y: Array
    starts: NDArray[np.int64]
    points: NDArray[np.int64]
    weights: Array
    r_max: float
    extents: Array

    def integrate(self, values: Array, radii: Array, brightness: Array) -> Array:
        """Flux and flux times second moment (two rows) per segment, from those two columns at the points.

        The galaxy's ``brightness`` at ``radii`` tells whether a segment lies in its faint outskirts.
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

    The solvers convolve the galaxy with ``seeing``; `sampling` does the rest. Its quadratures are freed with
    it, but those of the last few observations stay cached by value, for loops that rebuild the solver.
    """

    def __init__(self, aperture: Aperture, seeing: Seeing | PixelSeeing) -> None:
        self.aperture = aperture
        # A shell, a slit or a frame may take in the whole galaxy.
        if not aperture.polar and len(aperture.cells) > 4 and aperture.span > _MAX_SPAN:
            raise ValueError(f"the aperture is {aperture.span:g} arcsec wide, and the limit is {_MAX_SPAN:g}")
        arrays = [aperture.cells, aperture.segments, aperture.origin, aperture.axes]
        if aperture.indexes is not None:
            arrays.append(aperture.indexes)
        if isinstance(seeing, PixelSeeing):
            if aperture.span > _MAX_PIXELS * seeing.spacing:
                raise ValueError(
                    f"the aperture is {aperture.span / seeing.spacing:.0f} of the seeing's pixels wide, and "
                    f"the limit is {_MAX_PIXELS}: is its delta_pix, {seeing.spacing:g}, in arcsec?"
                )
            self.pixels: PixelSeeing | None = seeing
            self.seeing = Seeing((_GALAXY_BLUR * seeing.spacing,), (1.0,))
            arrays += [seeing.kernel, np.array(seeing.kernel.shape)]
        else:
            self.pixels = None
            self.seeing = seeing.at_least(min(_MIN_SEEING[0] * aperture.finest, _MIN_SEEING[1]))
        self.resolution = self.seeing.resolution
        self._tile = 2 * self.resolution if self.pixels is None else 16 * self.resolution
        digest = hashlib.sha256(repr((aperture.polar, aperture.shape, self.seeing)).encode())
        for array in arrays:
            digest.update(array.tobytes())
        self._digest = digest.digest()
        self._tables = _tables(self._digest)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Observation) and self._digest == other._digest

    def __hash__(self) -> int:
        return hash(self._digest)

    def sampling(self, center_x: float, center_y: float) -> Sampling:
        """The quadrature for a galaxy at this centre, in arcsec. Nearby centres share one."""
        tile = round(center_x / self._tile), round(center_y / self._tile)
        if (found := self._tables.get(tile)) is None:
            pixels = self.pixels and (self._tables.get("pixels") or _pixel_quadrature(self))
            if len(self._tables) > _CACHED_SAMPLINGS:
                self._tables.clear()
            found = _sampling(self, pixels, self._tile, *tile)
            self._tables.update({"pixels": pixels, tile: found})
        return found


@functools.lru_cache(maxsize=2)
def _tables(digest: bytes) -> dict[Any, Any]:
    return {}


def _sampling(observation: Observation, pixels: Any, tile: float, column: int, row: int) -> Sampling:
    aperture, center, slack = observation.aperture, tile * np.array([column, row]), tile / math.sqrt(2)
    if pixels is None:
        points, areas, segments = aperture.quadrature(observation.resolution, center, slack)
        weights = sparse.csr_array((areas, (segments, np.arange(areas.size))))
    else:
        points, weights = pixels
    sky = aperture.on_sky(points)
    distance = np.hypot(*(sky - center).T)
    segment_areas = weights @ np.ones(len(sky))
    extents = np.array([segment_areas, weights @ distance**2 / segment_areas + observation.resolution**2])
    r_max = 2 ** (math.ceil(4 * math.log2(1.001 * (distance.max() + slack))) / 4)
    rows = np.asarray(weights.indptr, np.int64), np.asarray(weights.indices, np.int64), weights.data
    return Sampling(sky[:, 0].copy(), sky[:, 1].copy(), *rows, r_max, extents)


def _pixel_quadrature(observation: Observation) -> tuple[Array, sparse.csr_array]:
    """Points a kernel pixel apart, and the fraction of their light that the kernel puts in each segment."""
    assert observation.pixels is not None
    spacing, flipped = observation.pixels.spacing, observation.pixels.sharpened()[::-1, ::-1]
    points, areas, segments = observation.aperture.quadrature(_EDGE_BLUR * spacing)
    points = points / spacing
    margin = np.array(flipped.shape[::-1]) // 2
    first = np.floor(points.min(axis=0)).astype(int) - _EDGE_PIXELS - margin
    size = np.ceil(points.max(axis=0)).astype(int) + _EDGE_PIXELS + margin + 1 - first
    order = np.argsort(segments, kind="stable")
    values, columns = [], []
    for own in np.split(order, np.flatnonzero(np.diff(segments[order])) + 1):
        low = np.floor(points[own].min(axis=0)).astype(int) - _EDGE_PIXELS
        high = np.ceil(points[own].max(axis=0)).astype(int) + _EDGE_PIXELS
        smoothed = np.zeros((high - low + 1)[::-1])
        _spread(points[own] - low, areas[own], smoothed)
        window = fftconvolve(smoothed, flipped)
        v, u = np.nonzero(np.abs(window) > 1e-10 * window.max())
        values.append(window[v, u])
        corner = low - margin - first
        columns.append((v + corner[1]) * size[0] + u + corner[0])
    flat = np.concatenate(columns)
    reached = np.zeros(size.prod(), bool)
    reached[flat] = True
    used, starts = np.flatnonzero(reached), np.cumsum([0] + [len(row) for row in values])
    weights = sparse.csr_array((np.concatenate(values), (np.cumsum(reached) - 1)[flat], starts))
    return spacing * (first + np.column_stack([used % size[0], used // size[0]])), weights


@kernel(REALS_2D, REALS, OUT_2D)
def _spread(points: Array, areas: Array, image: Array) -> None:
    """Add each point's area to the pixels around it, with Gaussian weights."""
    offsets = np.arange(-_EDGE_PIXELS, _EDGE_PIXELS + 1)
    for k in range(areas.size):
        column, row = round(points[k, 0]), round(points[k, 1])
        along_u = np.exp(-0.5 * ((offsets + (column - points[k, 0])) / _EDGE_BLUR) ** 2)
        along_v = np.exp(-0.5 * ((offsets + (row - points[k, 1])) / _EDGE_BLUR) ** 2)
        for i in range(offsets.size):
            weight = areas[k] * along_v[i] / (2 * math.pi * _EDGE_BLUR**2)
            for j in range(offsets.size):
                image[row + offsets[i], column + offsets[j]] += weight * along_u[j]

"""Apertures as exact regions of the sky, and Gauss-Legendre quadrature over them."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...mixture import Array
from ..numerics.interpolation import gauss_legendre

# The longest interval, in standard deviations, over which 2, 3, ... nodes integrate a Gaussian to 3e-6.
_MAX_LENGTHS = np.array([0.26, 0.86, 1.6, 2.45, 3.3, 4.3, 5.3])
_RULES = {order: gauss_legendre(order) for order in range(2, 2 + len(_MAX_LENGTHS))}
_SCALE_PER_RADIUS = 0.15  # far from its centre, a galaxy is as smooth as a Gaussian this wide
_MAX_SKEW = 5.0  # degrees off square; a pixel kernel's own smoothing takes the axes as perpendicular
_MAX_BINS = 10**6
MAX_SPAXELS, MAX_NODES = 250_000, 10**7  # a node takes some 100 bytes


@dataclass(frozen=True, eq=False)
class Aperture:
    """Cells that are rectangles in the aperture's own coordinates (u, v), grouped into segments.

    Parameters
    ----------
    cells
        A row ``(u_min, u_max, v_min, v_max)`` per cell.
    segments
        The number of the segment that each cell belongs to. No segment is empty.
    shape
        The shape of the map that is returned to the user.
    origin, axes
        The origin on the sky in arcsec, and the unit vectors of the two axes as rows.
    polar
        Whether (u, v) are radius and angle rather than distances along the axes.
    indexes
        Each segment's index in the flattened map, if some entries have no segment.
    """

    cells: Array
    segments: NDArray[np.int64]
    shape: tuple[int, ...]
    origin: Array
    axes: Array
    polar: bool = False
    indexes: NDArray[np.int64] | None = None

    def as_map(self, values: Array) -> Array:
        """The segments' values in the map's shape, with NaN for a bin that has no spaxel."""
        if self.indexes is None:
            return values.reshape(self.shape)
        result = np.full(self.shape, np.nan)
        result.flat[self.indexes] = values
        return result

    @property
    def finest(self) -> float:
        """The shortest side of any cell, in arcsec."""
        return float(self._sides(self.cells).min())

    @property
    def span(self) -> float:
        """The largest extent along either axis, in arcsec."""
        if self.polar:
            return 2 * float(self.cells[:, 1].max())
        return float(max(np.ptp(self.cells[:, :2]), np.ptp(self.cells[:, 2:])))

    def on_sky(self, points: Array) -> Array:
        """Positions on the sky, from distances along the axes. Both have a row per point."""
        return self.origin + np.einsum("ni,ij->nj", points, self.axes)

    def quadrature(
        self, resolution: float, center: Array | float = 0.0, slack: float = math.inf
    ) -> tuple[Array, Array, NDArray[np.int64]]:
        """Nodes (as distances along the axes), their areas and their segments.

        They integrate an image that is smooth on the scale ``resolution`` within ``slack`` of ``center`` on
        the sky, and ever smoother beyond. All three are in arcsec.
        """
        cells, segments = self.cells, self.segments
        while True:
            sides = self._sides(cells)
            middles = self.on_sky(self._cartesian((cells[:, ::2] + cells[:, 1::2]) / 2))
            distance = np.hypot(*(middles - center).T) - np.hypot(*sides.T) / 2 - slack
            lengths = sides / np.maximum(resolution, _SCALE_PER_RADIUS * distance)[:, None]
            if self.polar:  # an arc's curvature must be resolved, however small it is
                lengths[:, 1] = np.maximum(lengths[:, 1], 1.5 * (cells[:, 3] - cells[:, 2]))
            split = lengths.max(axis=1) > _MAX_LENGTHS[-1]
            orders = 2 + np.searchsorted(_MAX_LENGTHS, lengths)
            if orders.prod(axis=1).sum() > MAX_NODES:
                raise ValueError(
                    f"the aperture needs over {MAX_NODES:,} points to resolve a seeing of {resolution:.2g} "
                    "arcsec: check that both are in arcsec, or leave out the spaxels that were not measured"
                )
            if not split.any():
                break
            rows, low = np.flatnonzero(split), 2 * lengths[split].argmax(axis=1)
            cells, segments = np.concatenate([cells, cells[rows]]), np.concatenate([segments, segments[rows]])
            cut = (cells[rows, low] + cells[rows, low + 1]) / 2
            cells[rows, low + 1] = cells[len(split) + np.arange(rows.size), low] = cut

        pieces = []
        for pair in np.unique(orders, axis=0):
            chosen = (orders == pair).all(axis=1)
            (u, du), (v, dv) = _RULES[pair[0]], _RULES[pair[1]]
            corners, spans = cells[chosen, ::2], cells[chosen, 1::2] - cells[chosen, ::2]
            unit = np.stack(np.meshgrid(u, v, indexing="ij"), axis=-1).reshape(-1, 2)
            nodes = (corners[:, None] + spans[:, None] * unit).reshape(-1, 2)
            areas = np.outer(spans.prod(axis=1), np.outer(du, dv)).ravel()
            areas *= nodes[:, 0] if self.polar else abs(np.linalg.det(self.axes))  # the axes may be skew
            pieces.append((self._cartesian(nodes), areas, np.repeat(segments[chosen], len(unit))))
        points, weights, owners = (np.concatenate(column) for column in zip(*pieces, strict=True))
        return points, weights, owners

    def _sides(self, cells: Array) -> Array:
        sides = cells[:, 1::2] - cells[:, ::2]
        if self.polar:
            sides[:, 1] *= cells[:, 1]
        return sides

    def _cartesian(self, points: Array) -> Array:
        if not self.polar:
            return points
        return points[:, :1] * np.column_stack([np.cos(points[:, 1]), np.sin(points[:, 1])])


def slit(
    length: float, width: float, center_ra: float = 0, center_dec: float = 0, angle: float = 0
) -> Aperture:
    """A rectangle whose length lies ``angle`` radians from the x axis. Lengths are in arcsec."""
    if not (0 < length < math.inf and 0 < width < math.inf):
        raise ValueError(f"a slit needs a positive length and width, got {length} and {width}")
    cells = np.array([[-length, length, -width, width]]) / 2
    return Aperture(cells, np.zeros(1, np.int64), (1,), *_frame_at(center_ra, center_dec, angle))


def frame(
    width_outer: float, width_inner: float, center_ra: float = 0, center_dec: float = 0, angle: float = 0
) -> Aperture:
    """A square with a square hole, rotated by ``angle`` radians. Lengths are in arcsec."""
    if not 0 <= width_inner < width_outer < math.inf:
        raise ValueError(f"a frame needs 0 <= width_inner < width_outer, got {width_inner} and {width_outer}")
    a, b = width_inner / 2, width_outer / 2
    cells = np.array([[-a, b, a, b], [a, b, -b, a], [-b, a, -b, -a], [-b, -a, -a, b]])
    return Aperture(cells, np.zeros(4, np.int64), (1,), *_frame_at(center_ra, center_dec, angle))


def shell(r_in: float, r_out: float, center_ra: float = 0, center_dec: float = 0) -> Aperture:
    """One annulus. Lengths are in arcsec."""
    return shells([r_in, r_out], center_ra, center_dec)


def shells(r_bins: ArrayLike, center_ra: float = 0, center_dec: float = 0) -> Aperture:
    """The annuli between consecutive radii. Lengths are in arcsec."""
    edges = np.asarray(r_bins, dtype=float)
    if edges.ndim != 1 or edges.size < 2 or not (edges[0] >= 0 and np.isfinite(edges[-1])):
        raise ValueError(f"annuli need two or more finite radii that are not negative, got {edges}")
    if not (np.diff(edges) > 0).all():
        raise ValueError(f"the radii of annuli must increase, got {edges}")
    count = edges.size - 1
    cells = np.column_stack([edges[:-1], edges[1:], np.zeros(count), np.full(count, 2 * np.pi)])
    return Aperture(cells, np.arange(count), (count,), *_frame_at(center_ra, center_dec, 0), polar=True)


def grid(x_grid: ArrayLike, y_grid: ArrayLike) -> Aperture:
    """Spaxels that tile the sky around the given centres, in arcsec."""
    x, y = _positions("x_grid", x_grid), _positions("y_grid", y_grid)
    if x.ndim != 2 or x.shape != y.shape or min(x.shape) < 2:
        raise ValueError(
            f"x_grid and y_grid need one 2-D shape, at least 2 by 2, got {x.shape} and {y.shape}"
        )
    centers, (rows, columns) = np.stack([x, y], axis=-1), np.mgrid[: x.shape[0], : x.shape[1]]
    origin = centers[0, 0]
    steps = (np.array([centers[0, -1], centers[-1, 0]]) - origin) / (np.array(x.shape)[::-1, None] - 1)
    sides = np.hypot(*steps.T)
    misplaced = np.abs(origin + columns[..., None] * steps[0] + rows[..., None] * steps[1] - centers).max()
    if not misplaced < 0.01 * sides.min():
        raise ValueError("x_grid and y_grid must be finite and evenly spaced along two axes")
    skew = math.degrees(math.asin(min(abs(steps[0] @ steps[1]) / sides.prod(), 1)))
    if skew > _MAX_SKEW:
        raise ValueError(
            f"the axes of x_grid and y_grid must be within {_MAX_SKEW:g} degrees of perpendicular, "
            f"and are {skew:.3g} off"
        )
    u, v = columns.ravel(), rows.ravel()
    cells = np.column_stack([u - 0.5, u + 0.5, v - 0.5, v + 0.5]) * np.repeat(sides, 2)
    return Aperture(cells, np.arange(x.size), x.shape, origin, steps / sides[:, None])


def binned(x_grid: ArrayLike, y_grid: ArrayLike, bins: ArrayLike) -> Aperture:
    """Spaxels grouped by their numbers in ``bins``; -1 or a mask leaves a spaxel out."""
    spaxels = grid(x_grid, y_grid)
    return _grouped(spaxels.cells, bin_labels(bins, spaxels.shape), spaxels.origin, spaxels.axes)


def scattered(
    x_cords: ArrayLike, y_cords: ArrayLike, bins: ArrayLike | None = None, delta_pix: float = 0.1
) -> Aperture:
    """Unrotated squares of side ``delta_pix`` at any centres, in arcsec, singly or grouped by ``bins``."""
    x, y = _positions("x_cords", x_cords), _positions("y_cords", y_cords)
    if x.shape != y.shape or not x.size:
        raise ValueError(f"x_cords and y_cords need one shape that is not empty, got {x.shape} and {y.shape}")
    if not (np.isfinite(x).all() and np.isfinite(y).all()):
        raise ValueError("x_cords and y_cords must be finite")
    if not 0 < delta_pix < math.inf:
        raise ValueError(f"delta_pix, the side of each spaxel, must be positive and finite, got {delta_pix}")
    labels = np.arange(x.size) if bins is None else bin_labels(bins, x.shape)
    cells = np.column_stack([each.ravel() for each in (x, x, y, y)]) + delta_pix / 2 * np.tile([-1, 1], 2)
    return _grouped(cells, labels, *_frame_at(0, 0, 0))


def bin_labels(bins: ArrayLike, shape: tuple[int, ...]) -> NDArray[np.int64]:
    """The bin of each spaxel, flattened, with -1 where it is masked or negative. Numbers may be skipped."""
    values: Array = np.ma.asarray(bins, dtype=float).filled(-1)
    if values.shape != shape:
        raise ValueError(f"bins must have the grid's shape {shape}, got {values.shape}")
    if not (np.isfinite(values).all() and (values == np.round(values)).all() and values.max() >= 0):
        raise ValueError("bins must be whole numbers from 0 up, with -1 for a spaxel that is left out")
    if values.max() >= _MAX_BINS:
        raise ValueError(
            f"bins are indexes in the result, and must be below {_MAX_BINS}, got {values.max():g}"
        )
    return np.maximum(values, -1).astype(np.int64).ravel()


def _positions(name: str, values: ArrayLike) -> Array:
    if np.size(values) > MAX_SPAXELS:
        raise ValueError(f"{name} has {np.size(values):,} spaxels, and the limit is {MAX_SPAXELS:,}: crop it")
    return np.asarray(values, dtype=float)


def _grouped(cells: Array, labels: NDArray[np.int64], origin: Array, axes: Array) -> Aperture:
    indexes, segments = np.unique(labels[labels >= 0], return_inverse=True)
    count = int(indexes[-1]) + 1
    gapped = indexes if indexes.size < count else None
    return Aperture(cells[labels >= 0], segments, (count,), origin, axes, indexes=gapped)


def _frame_at(center_ra: float, center_dec: float, angle: float) -> tuple[Array, Array]:
    if not math.isfinite(center_ra + center_dec + angle):
        raise ValueError(f"an aperture needs a finite centre and angle, got {(center_ra, center_dec, angle)}")
    cos, sin = math.cos(angle), math.sin(angle)
    return np.array([center_ra, center_dec], dtype=float), np.array([[cos, sin], [-sin, cos]])

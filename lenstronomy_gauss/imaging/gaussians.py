"""Light that is a set of Gaussians: its image, and the prior that keeps its amplitudes smooth."""

import numpy as np

from ..mixture import Array, GaussianMixture

_ROUGHNESS = 1.5  # how much the light's logarithmic slope may change over a factor of e in width
_SMALLEST_STEP = 0.05  # in ln(width): Gaussians that are closer still cannot be told apart
_NARROW, _WIDE = 0.3, 0.5  # in cells: sampled at points, these widths lose up to 60% and 3% of their flux
_NARROWEST = 0.1  # in cells: what the subgrid resolves
_SUBGRID = (np.mgrid[:12, :12].reshape(2, -1) - 5.5) / 12


def roughness(widths: Array) -> Array:
    """The matrix from ln(flux) of each Gaussian to residuals that vanish for a power law of the width.

    Each is a change of slope. It is a random walk in ln(width), so the prior does not depend on the number
    of Gaussians. For equal steps h, the second differences have a width of ``1.5 h**1.5``.
    """
    order = np.argsort(widths)
    steps = np.maximum(np.diff(np.log(widths[order])), _SMALLEST_STEP)
    slopes = np.diff(np.eye(widths.size)[order], axis=0) / steps[:, None]
    return np.diff(slopes, axis=0) / (_ROUGHNESS * np.sqrt((steps[1:] + steps[:-1]) / 2))[:, None]


def log_normalisation(matrix: Array) -> float:
    """The log-normalisation of the prior with that `roughness`, which changes if the widths are fitted."""
    return float(np.linalg.slogdet(matrix @ matrix.T)[1]) / 2


def brightnesses(light: GaussianMixture, x: Array, y: Array, pixel: Array, cells: Array) -> Array:
    """The surface brightness of each Gaussian, in rows, at points that sample the cells of an image.

    A Gaussian narrower than half a cell could fall between the points, so it is averaged over them instead.

    Parameters
    ----------
    pixel
        The matrix from steps in pixels to those in arcsec.
    cells
        The side of each point's cell, in pixels.
    """
    q, angle = light.axis_ratio, light.position_angle
    cos, sin = np.cos(angle), np.sin(angle)
    to_circle = np.array([[cos, sin], [-sin, cos]]) * np.sqrt([[q], [1 / q]])
    points = to_circle @ np.array([x - light.center_x, y - light.center_y])
    squares = (points * points).sum(axis=0)
    rows = _gaussians(light.widths, squares)
    cell = cells[squares.argmin()] * np.sqrt(abs(np.linalg.det(pixel)) / q)
    share = np.clip((_WIDE - light.widths / cell) / (_WIDE - _NARROW), 0, 1)
    if (narrow := share > 0).any():
        widths = np.maximum(light.widths[narrow], _NARROWEST * cell)
        near = squares < (5 * widths.max() + cell) ** 2
        inside = points[:, near, None] + cells[near, None] * (to_circle @ pixel @ _SUBGRID)[:, None]
        means = _gaussians(widths, (inside * inside).sum(axis=0)).mean(axis=2)
        means *= (light.widths[narrow] / widths)[:, None] ** 2
        block, weights = np.ix_(narrow, near), (share * share * (3 - 2 * share))[narrow, None]
        rows[block] += weights * (means - rows[block])
    rows *= light.amplitudes[:, None]
    return rows


def _gaussians(widths: Array, squares: Array) -> Array:
    exponents = np.multiply.outer(-0.5 / widths**2, squares)
    return np.exp(np.maximum(exponents, -200, out=exponents), out=exponents)  # underflow is slow

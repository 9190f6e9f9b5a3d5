"""Linear amplitudes. ``rows`` are model images and ``data`` the pixels, both divided by the noise."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.linalg import lapack, qr
from scipy.optimize import least_squares, nnls

from ..mixture import Array

_REWEIGHTINGS = 8
_MISFIT = 0.3  # of the galaxy's light: the residual that a first guess of its shape may leave


def best_amplitudes(rows: Array, data: Array) -> Array:
    """Least-squares amplitudes, even of a nearly singular basis such as Gaussians wider than the image."""
    if not len(rows):
        return np.empty(0)
    normal = rows @ rows.T
    norms = np.sqrt(np.maximum(np.diag(normal), 1e-300))
    factor, solution, failed = lapack.dposv(normal / np.outer(norms, norms), rows @ data / norms)
    if failed or np.diag(factor).min() < 1e-6:
        solution = np.linalg.lstsq(rows.T / norms, data, rcond=1e-9)[0]
    return solution / norms


def positive_amplitudes(free: Array, rows: Array, data: Array) -> tuple[Array, Array]:
    """Non-negative least-squares amplitudes of ``rows``, and those of the ``free`` images, of either sign."""
    matrix, target, norms = _projected(free, rows, data)
    amplitudes = nnls(matrix / norms, target, maxiter=100 * target.size)[0] / norms
    return amplitudes, best_amplitudes(free, data - amplitudes @ rows)


def galaxy_amplitudes(
    free: Array, rows: Array, data: Array, roughness: Array, priors: Sequence[Callable[[Array], Array]] = ()
) -> Array | None:
    """Positive amplitudes a of ``rows``, for the light that lies beneath the arcs; None if there is none.

    They are fitted beside ``free`` images of any amplitude, with the prior residuals ``roughness @ ln(a)``
    and ``prior(ln(a))`` for each of the ``priors``. Pixels far above the model are down-weighted.
    """
    weights = np.ones(data.size)
    for _ in range(_REWEIGHTINGS):
        weighted = free * weights, rows * weights, data * weights
        found, others = positive_amplitudes(*weighted)
        if not found.any():
            return None
        galaxy = found @ rows
        excess = np.maximum(data - galaxy - others @ free, 0)
        weights = 1 / np.hypot(1, excess / (2 + _MISFIT * np.abs(galaxy)))
    matrix, target, norms = _projected(*weighted)
    # Each row starts with an equal share of the signal, or the typical flux if it is barely constrained.
    start = np.log(np.linalg.norm(matrix @ found) / len(rows) / np.maximum(norms, np.median(norms)))
    isolated = ~roughness.any(axis=0)  # no prior keeps these from zero, so a floor does

    def residuals(logarithms: Array) -> Array:
        amplitudes = np.exp(np.minimum(logarithms, 200))
        floor = 1 / np.sqrt(np.maximum(amplitudes * norms, 1e-100)[isolated])
        prior_residuals = (prior(np.clip(logarithms, -200, 200)) for prior in priors)
        return np.concatenate([matrix @ amplitudes - target, roughness @ logarithms, floor, *prior_residuals])

    return np.exp(start + least_squares(lambda step: residuals(start + step), 0 * start, max_nfev=200).x)


def _projected(free: Array, rows: Array, data: Array) -> tuple[Array, Array, Array]:
    """The triangular system for ``rows`` with ``free`` projected out: its matrix, target and column norms."""
    (triangle,) = qr(np.vstack([free, rows, data]).T, mode="r", check_finite=False)
    own = slice(len(free), len(free) + len(rows))
    matrix = triangle[own, own]
    return matrix, triangle[own, -1], np.maximum(np.linalg.norm(matrix, axis=0), 1e-300)

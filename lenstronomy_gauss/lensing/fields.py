"""The potential, deflection and Hessian of a mixture, by whichever evaluator suits it."""

import math

import numpy as np
from numpy.typing import ArrayLike

from ..compiled import JIT_ENABLED
from ..mixture import Array, GaussianMixture, LatticeMixture
from . import faddeeva, kernels, series
from .series import Field

_NEARLY_ROUND = 0.005  # |e| below which the closed form has lost digits, and six terms of the series suffice
_MAX_TERMS = 2048  # of the potential, which has no closed form: enough for q = 0.004


def potential(mixture: GaussianMixture, x: ArrayLike, y: ArrayLike, tolerance: float) -> Array:
    """The lensing potential, zero at the centre, in arcsec**2."""
    return _on_any_shape(Field.POTENTIAL, mixture, x, y, tolerance, False)[0]


def deflection(
    mixture: GaussianMixture, x: ArrayLike, y: ArrayLike, tolerance: float, approximate_wofz: bool = False
) -> tuple[Array, Array]:
    """``alpha_x`` and ``alpha_y``, in arcsec."""
    out = _on_any_shape(Field.DEFLECTION, mixture, x, y, tolerance, approximate_wofz)
    return out[0], out[1]


def hessian(
    mixture: GaussianMixture, x: ArrayLike, y: ArrayLike, tolerance: float, approximate_wofz: bool = False
) -> tuple[Array, Array, Array, Array]:
    """``f_xx``, ``f_xy``, ``f_yx`` and ``f_yy``."""
    out = _on_any_shape(Field.HESSIAN, mixture, x, y, tolerance, approximate_wofz)
    return out[0], out[1], out[1].copy(), out[2]


def _on_any_shape(
    field: Field, mixture: GaussianMixture, x: ArrayLike, y: ArrayLike, tolerance: float, approximate: bool
) -> Array:
    x, y = np.asarray(x, dtype=float), np.asarray(y, dtype=float)
    if x.shape != y.shape:
        x, y = (np.array(coordinate) for coordinate in np.broadcast_arrays(x, y))
    flat_x, flat_y = x.ravel(), y.ravel()
    if isinstance(mixture, LatticeMixture):
        # These amplitudes can cancel, which an approximate w would not survive.
        out = _on_one_ellipse(field, mixture, flat_x, flat_y, tolerance, False)
    else:
        # These Gaussians are the model itself rather than a stand-in for it, so they get four more digits.
        out = np.zeros((field, x.size))
        for part in _by_ellipse(mixture):
            out += _on_one_ellipse(field, part, flat_x, flat_y, tolerance * 1e-4, approximate)
    return out if x.ndim == 1 else out.reshape(field, *x.shape)


def _by_ellipse(mixture: GaussianMixture) -> list[GaussianMixture]:
    if isinstance(mixture.e1, float):
        return [mixture] if len(mixture) else []
    e, centre = mixture.e1 + 1j * mixture.e2, (mixture.center_x, mixture.center_y)
    return [
        GaussianMixture(mixture.amplitudes[e == one], mixture.widths[e == one], one.real, one.imag, *centre)
        for one in np.unique(e)
    ]


def _on_one_ellipse(
    field: Field, mixture: GaussianMixture, x: Array, y: Array, tolerance: float, approximate: bool
) -> Array:
    ellipticity = math.hypot(mixture.e1, mixture.e2)
    terms = series.terms_needed(field, ellipticity, tolerance)
    closed_form = (
        (approximate or terms > kernels.MAX_LATTICE_TERMS or not JIT_ENABLED)
        and ellipticity > _NEARLY_ROUND
        and field is not Field.POTENTIAL
    )
    if JIT_ENABLED and not closed_form:
        return kernels.evaluate(field, mixture, x, y, min(terms, _MAX_TERMS), tolerance)
    with np.errstate(all="ignore"):
        if closed_form:
            return faddeeva.evaluate(field, mixture, x, y, approximate)
        return series.evaluate(field, mixture, x, y, min(terms, _MAX_TERMS))

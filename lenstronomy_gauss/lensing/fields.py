"""The potential, deflection and Hessian of a mixture, by whichever evaluator suits it."""

import math

import numpy as np
from numpy.typing import ArrayLike

from ..compiled import JIT_ENABLED
from ..mixture import Array, GaussianMixture, LatticeMixture
from ..units import plain
from . import closed_form, faddeeva, kernels, pointwise, series
from .resampling import on_lattice
from .series import Field
from .valid_range import warn_if_out_of_range

_NEARLY_ROUND = 0.005  # |e| below which the closed form has lost digits, and six terms of the series suffice
_MAX_PLAIN_TERMS = 2048  # of the potential without the compiler: enough for q = 0.004
_FEW = 8
_POTENTIAL, _DEFLECTION, _HESSIAN = Field  # looking up a member is slow


def potential(mixture: GaussianMixture, x: ArrayLike, y: ArrayLike, tolerance: float) -> Array:
    """The lensing potential, zero at the centre, in arcsec**2."""
    return _on_any_shape(_POTENTIAL, mixture, x, y, tolerance, False)[0]


def deflection(
    mixture: GaussianMixture, x: ArrayLike, y: ArrayLike, tolerance: float, approximate_wofz: bool = False
) -> tuple[Array, Array]:
    """The deflection angles ``alpha_x`` and ``alpha_y``, in arcsec."""
    out = _on_any_shape(_DEFLECTION, mixture, x, y, tolerance, approximate_wofz)
    return out[0], out[1]


def hessian(
    mixture: GaussianMixture, x: ArrayLike, y: ArrayLike, tolerance: float, approximate_wofz: bool = False
) -> tuple[Array, Array, Array, Array]:
    """The second derivatives of the potential: ``f_xx``, ``f_xy``, ``f_yx`` and ``f_yy``."""
    out = _on_any_shape(_HESSIAN, mixture, x, y, tolerance, approximate_wofz)
    return out[0], out[1], out[1].copy(), out[2]


def flattened(x: ArrayLike, y: ArrayLike) -> tuple[Array, Array, tuple[int, ...]]:
    """Coordinates as the evaluators take them, and the shape that they broadcast to."""
    x, y = np.asarray(plain("x", x), float), np.asarray(plain("y", y), float)
    if x.shape != y.shape:
        x, y = (np.array(coordinate) for coordinate in np.broadcast_arrays(x, y))
    return x.ravel(), y.ravel(), x.shape


def _on_any_shape(
    field: Field, mixture: GaussianMixture, x: ArrayLike, y: ArrayLike, tolerance: float, approximate: bool
) -> Array:
    x, y, shape = flattened(x, y)
    if isinstance(mixture, LatticeMixture):
        # These amplitudes can cancel, which an approximate w would not survive.
        out = _on_one_ellipse(field, mixture, x, y, tolerance, False)
    else:
        # These Gaussians are the model itself rather than an approximation, so they get four more digits.
        out = _on_any_ellipses(field, mixture, x, y, tolerance * 1e-4, approximate)
    return out if len(shape) == 1 else out.reshape(field, *shape)


def _on_any_ellipses(
    field: Field, mixture: GaussianMixture, x: Array, y: Array, tolerance: float, approximate: bool
) -> Array:
    if isinstance(mixture.e1, np.ndarray) and x.size <= pointwise.MAX_POINTS and JIT_ENABLED:
        terms = series.terms_needed(field, np.hypot(mixture.e1, mixture.e2).max(initial=0), tolerance)
        if terms <= kernels.MAX_TERMS and not approximate:
            return pointwise.evaluate(field, mixture, x, y, terms)
    parts = (_on_one_ellipse(field, part, x, y, tolerance, approximate) for part in mixture.by_ellipse())
    out = next(parts) if len(mixture) else np.zeros((field, x.size))
    for part in parts:
        out += part
    return out


def _on_one_ellipse(
    field: Field, mixture: GaussianMixture, x: Array, y: Array, tolerance: float, approximate: bool
) -> Array:
    ellipticity = math.hypot(mixture.e1, mixture.e2)
    terms = series.terms_needed(field, ellipticity, tolerance)
    uncompiled = (approximate or not JIT_ENABLED) and ellipticity > _NEARLY_ROUND and field is not _POTENTIAL
    if JIT_ENABLED and not uncompiled:
        # For a few Gaussians, the closed form is faster already at fewer terms.
        few = terms > kernels.MAX_TERMS // 2 and len(mixture) <= _FEW and field is not _POTENTIAL
        if few or terms > kernels.MAX_TERMS:
            return closed_form.evaluate(field, mixture, x, y)
        lattice = mixture if isinstance(mixture, LatticeMixture) else on_lattice(mixture)
        return kernels.evaluate(field, lattice, x, y, terms, tolerance, lattice is mixture)
    warn_if_out_of_range(mixture, x, y, field is _HESSIAN)
    with np.errstate(all="ignore"):
        if uncompiled:
            return faddeeva.evaluate(field, mixture, x, y, approximate)
        return series.evaluate(field, mixture, x, y, min(terms, _MAX_PLAIN_TERMS))

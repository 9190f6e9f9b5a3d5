"""Gaussian decomposition by the integral transform, with an accuracy check and a real-axis fallback."""

import math
import numbers
import warnings
from collections.abc import Callable

import numpy as np

from ..mixture import AccuracyWarning, Array, LatticeMixture
from ..units import takes_quantities
from .lattice import FIT_LATTICE, SMOOTH_LATTICE, TRANSFORM_LATTICE
from .realaxis import fit_amplitudes, smooth_amplitudes
from .remainder import Decomposition, add_remainder
from .sampling import sample, transformed, with_finite_ends, without_divergence
from .transform import RadialFunction

DEFAULT_TOLERANCE = 1e-6
TOLERANCE_RANGE = (1e-8, 0.1)


@takes_quantities
def decompose(
    f: RadialFunction, scale: float, *, tolerance: float = DEFAULT_TOLERANCE, density: bool = False
) -> LatticeMixture:
    """Write a radial profile as a round `GaussianMixture`.

    Parameters
    ----------
    f
        A function of radius.
    scale
        The profile's size, in the unit of the radius. The result is valid from 1e-4 to 500 times this.
    tolerance
        The relative error allowed in enclosed mass, from 1e-8 to 0.1.
    density
        If true, ``f`` is a function of 3-D radius, and the result is its projection.

    Warns
    -----
    AccuracyWarning
        If the tolerance cannot be met. The warning gives the largest error and its radius.
    """
    tolerance = checked_tolerance(tolerance)
    if not 0 < scale < math.inf:
        raise ValueError(f"scale must be positive and finite, got {scale!r}")
    result = best_decomposition(f, float(scale), 3 if density else 2, tolerance)
    require_finite_mass(result)
    if result.error > tolerance:
        warnings.warn(shortfall(result, scale, tolerance), AccuracyWarning, stacklevel=3)
    return LatticeMixture(result.amplitudes, result.indices, result.per_octave, float(scale))


def checked_tolerance(tolerance: float) -> float:
    lowest, highest = TOLERANCE_RANGE
    if not (isinstance(tolerance, numbers.Real) and lowest <= tolerance <= highest):
        raise ValueError(f"tolerance must be a number from {lowest:g} to {highest:g}, got {tolerance!r}")
    return float(tolerance)


@np.errstate(all="ignore")
def best_decomposition(
    f: RadialFunction,
    scale: float,
    dimension: int,
    tolerance: float,
    transform: Callable[[], Array | None] | None = None,
    samples: Array | None = None,
) -> Decomposition:
    """The first decomposition that passes its accuracy check, or else the most accurate one.

    ``transform`` replaces `transformed` where a profile has a faster way to the same amplitudes. The
    transform goes first, unless `fit_samples` are given: a formula is slow at complex radii.
    """
    enough = tolerance / 4  # with room for the lensing series, and for the step where the method changes
    fitted = None
    if samples is not None:
        samples = with_finite_ends(samples, scale)
        smooth = add_remainder(
            SMOOTH_LATTICE, smooth_amplitudes(samples), samples, dimension, scale, tolerance
        )
        if smooth.error <= enough:
            return smooth
        if (fitted := _fitted(samples, scale, dimension, tolerance)).error <= enough:
            return fitted
    amplitudes = transform() if transform else transformed(f, scale)
    result = None
    if amplitudes is not None:
        sparse = sample(f, scale * TRANSFORM_LATTICE.radii)
        result = add_remainder(TRANSFORM_LATTICE, amplitudes, sparse, dimension, scale, tolerance)
        if result.error <= enough:
            return result
    fitted = fitted or _fitted(with_finite_ends(fit_samples(f, scale), scale), scale, dimension, tolerance)
    # The transform's sparser check is not reliable for a profile on which both methods fail.
    return result if result and result.error <= min(fitted.error, 10 * tolerance) else fitted


@np.errstate(all="ignore")
def fit_samples(f: RadialFunction, scale: float) -> Array:
    """The profile's values at the radii of the real-axis fit."""
    return sample(f, scale * FIT_LATTICE.radii)


def _fitted(samples: Array, scale: float, dimension: int, tolerance: float) -> Decomposition:
    result = add_remainder(FIT_LATTICE, fit_amplitudes(samples), samples, dimension, scale, tolerance)
    if result.error > tolerance and (bounded := without_divergence(samples, dimension)) is not None:
        other = add_remainder(FIT_LATTICE, fit_amplitudes(bounded), bounded, dimension, scale, tolerance)
        return other if other.error < result.error else result
    return result


def require_finite_mass(result: Decomposition) -> None:
    if result.error < math.inf:
        return
    if result.radius == 0:
        raise ValueError(
            "the profile has infinite central mass: a convergence must rise more slowly than R**-2 "
            "toward the centre, and a density more slowly than r**-3"
        )
    if result.radius == math.inf:
        raise ValueError("the profile has an infinite projection: a density must fall faster than 1/r")
    raise ValueError("the profile's values are too large to sum; it must not rise outward")


def shortfall(result: Decomposition, scale: float, tolerance: float) -> str:
    """The text of the warning for a decomposition that does not meet its tolerance."""
    if result.radius == 0:
        where, cause = "in the cusp", "too much of its mass lies inside 1e-11 scale radii"
    elif result.radius == math.inf:
        where, cause = "in the envelope", "too much of its projection lies outside 1e8 scale radii"
    else:
        where = f"near radius {result.radius * scale:.3g}"
        cause = "it may be sharp, noisy or empty there, or rise outward"
    return (
        f"the Gaussians miss the profile by {result.error:.1e} {where}, "
        f"over the tolerance of {tolerance:g}: {cause}"
    )

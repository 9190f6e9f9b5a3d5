"""The convergence of an elliptical potential, which is not itself constant on ellipses.

Let a round lens have the convergence ``k(R)``, whose mean inside R is ``m(R)``. On the ellipse
``R**2 = q x**2 + y**2 / q``, its potential has the convergence ``cosh(ln q) k + sinh(ln q) dm / dln q``.
The last term holds no mass inside any of those ellipses, and is the difference of two mixtures.
"""

import math
import warnings

import numpy as np

from ...decomposition.method import DEFAULT_TOLERANCE, best_decomposition, shortfall
from ...mixture import AccuracyWarning, Array, GaussianMixture, ImpossibleModel, LatticeMixture
from .ellipses import Ellipse
from .formula import Parts

_STEP = 1e-3  # of the central difference, in ln q
_MIN_AXIS_RATIO = 0.01


def convergence(mixture: GaussianMixture) -> Parts:
    """The convergence of an elliptical potential with the ellipse and the circular profile of ``mixture``."""
    q = float(mixture.axis_ratio)
    if q == 1:
        return [mixture]
    if q < _MIN_AXIS_RATIO:
        raise ImpossibleModel(f"a potential's axis ratio must be at least {_MIN_AXIS_RATIO}, got {q:.3g}")

    def mean(R: Array) -> Array:
        return mixture.mass_2d(R) / (np.pi * R**2)

    scale = mixture.scale if isinstance(mixture, LatticeMixture) else float(np.median(mixture.widths))
    means = best_decomposition(mean, scale, 2, DEFAULT_TOLERANCE, transform=lambda: None)
    if means.error > 10 * DEFAULT_TOLERANCE:
        warnings.warn(shortfall(means, scale, 10 * DEFAULT_TOLERANCE), AccuracyWarning, stacklevel=2)
    ellipse = Ellipse(float(mixture.e1), float(mixture.e2), mixture.center_x, mixture.center_y)
    parts: Parts = [mixture.scaled((q + 1 / q) / 2)]
    size = min(_STEP, -math.log(q) / 2)  # neither axis ratio may cross 1
    for step in (size, -size):
        amplitudes = math.sinh(math.log(q)) / (2 * step) * means.amplitudes
        perturbed = ellipse.with_axis_ratio(q * math.exp(step))
        parts.append(perturbed.lattice(amplitudes, means.indices, means.per_octave, scale))
    return parts

"""The lens that the search fits: an elliptical power law in a shear."""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from ..imaging.source import scaled
from ..lensing import power_law
from ..lensing.series import Field, terms_needed
from ..mixture import Array


class PowerLaw(NamedTuple):
    """A power law in an external shear, by lenstronomy's parameters of ``EPL`` and ``SHEAR``."""

    theta_E: float
    gamma: float
    e1: float
    e2: float
    center_x: float
    center_y: float
    gamma1: float = 0.0
    gamma2: float = 0.0

    @property
    def center(self) -> complex:
        return complex(self.center_x, self.center_y)

    def rays(self, points: np.ndarray) -> np.ndarray:
        """The source-plane position of each point ``x + iy``. The shear is about the lens's centre."""
        terms = terms_needed(Field.DEFLECTION, max(math.hypot(self.e1, self.e2), 0.3), 1e-7)
        x, y = points.real.copy(), points.imag.copy()
        alpha = power_law.evaluate(Field.DEFLECTION, self.theta_E, self.gamma - 1, self[2:6], x, y, terms)
        return points - alpha[0] - 1j * alpha[1] - complex(*self[6:]) * np.conj(points - self.center)

    def change_with_slope(self, points: np.ndarray) -> np.ndarray:
        """The derivative of `rays` with respect to ``gamma``."""
        steeper, flatter = (self._replace(gamma=self.gamma + step).rays(points) for step in (0.01, -0.01))
        return (steeper - flatter) / 0.02


def equivalent(points: np.ndarray, rays: np.ndarray, center: complex) -> tuple[PowerLaw, float]:
    """The power law that has these rays up to a shift and a mass sheet, and that sheet's scale factor."""
    target, size = scaled(rays)
    radius = float(np.median(np.abs(points - center)))
    start = np.array(PowerLaw(radius, 2.0, 0.0, 0.0, center.real, center.imag))
    reach = np.array([0.9 * radius, 0.7, 0.5, 0.5, 0.3, 0.3, 0.4, 0.4])

    def residuals(vector: Array, sheet: bool) -> Array:
        own = PowerLaw(*vector).rays(points)
        error = scaled(own)[0] - target if sheet else (own - own.mean() - rays + rays.mean()) / radius
        return np.concatenate([error.real, error.imag, 0.01 * (vector - start) / reach])

    vector, bounds = start, (start - reach, start + reach)
    for sheet in (False, True):
        vector = least_squares(residuals, vector, bounds=bounds, args=(sheet,), max_nfev=30).x
    lens = PowerLaw(*vector.tolist())
    return lens, size / scaled(lens.rays(points))[1]

"""Gaussians for lenstronomy's own mass and light models. Lengths are in arcsec."""

import math
from typing import Any

import numpy as np

from ...decomposition import decompose
from ...kinematics.galaxy import PointMass
from ...mixture import MAX_ELLIPTICITY, Array, GaussianMixture, ImpossibleModel, LatticeMixture
from ...profiles.stars import sersic

Parts = list[GaussianMixture | PointMass]

# Power laws and Chameleons have Gaussian spectra in closed form, which these widths sample.
_INDICES = np.arange(-30 * 4, 24 * 4 + 1)
_WIDTHS, _STEP = np.exp2(_INDICES / 4), math.log(2) / 4


def _require(**values: float) -> None:
    for name, value in values.items():
        if not 0 < value < math.inf:
            raise ValueError(f"{name} must be positive and finite, got {value}")


def _finite(**values: float) -> None:
    for name, value in values.items():
        if not math.isfinite(value):
            raise ValueError(f"{name} must be finite, got {value}")


def axis_ratio(e1: float, e2: float) -> float:
    """Minor over major axis."""
    modulus = min(math.hypot(e1, e2), MAX_ELLIPTICITY)
    return (1 - modulus) / (1 + modulus)


def power_law(
    theta_E: float, gamma: float, e1: float, e2: float, center_x: float = 0, center_y: float = 0
) -> Parts:
    """``(3 - gamma) / 2 (theta_E / R)**(gamma - 1)``."""
    _finite(theta_E=theta_E, gamma=gamma, e1=e1, e2=e2, center_x=center_x, center_y=center_y)
    if theta_E < 0:
        raise ImpossibleModel(f"theta_E must not be negative, got {theta_E}")
    if not 1 < gamma < 3:
        raise ImpossibleModel(f"gamma must lie between 1 and 3, got {gamma}")
    t = gamma - 1
    amplitudes = (2 - t) * _STEP / math.gamma(t / 2) * (theta_E / math.sqrt(2) / _WIDTHS) ** t
    amplitudes[0] /= -math.expm1((t - 2) * _STEP)  # the mass of all narrower Gaussians
    amplitudes[-1] /= -math.expm1(-t * _STEP)  # the convergence of all wider ones
    return [LatticeMixture(amplitudes, _INDICES, 4, 1.0, e1, e2, center_x, center_y)]


def sie(theta_E: float, e1: float, e2: float, center_x: float = 0, center_y: float = 0) -> Parts:
    """A singular isothermal ellipsoid."""
    return power_law(theta_E, 2.0, e1, e2, center_x, center_y)


def sis(theta_E: float, center_x: float = 0, center_y: float = 0) -> Parts:
    """A singular isothermal sphere."""
    return power_law(theta_E, 2.0, 0.0, 0.0, center_x, center_y)


def chameleon(
    alpha_1: float, w_c: float, w_t: float, e1: float, e2: float, center_x: float = 0, center_y: float = 0
) -> Parts:
    """The difference of two ``1 / sqrt(R**2 + s**2)``, with ``s = 2 w / (1 + q)``.

    ``alpha_1`` is the deflection at 1 arcsec when round. As in lenstronomy, ``w_t < w_c`` is empty.
    """
    _finite(amplitude=alpha_1, w_c=w_c, w_t=w_t, e1=e1, e2=e2, center_x=center_x, center_y=center_y)
    if w_c < 0 or w_c == w_t:
        raise ImpossibleModel(f"w_c must not be negative or equal to w_t, got {w_c} and {w_t}")
    if w_t < w_c:
        return []
    deflection = (w_t - w_c) * (1 - (w_t + w_c) / (math.hypot(1, w_c) + math.hypot(1, w_t)))
    rates = 2 / ((1 + axis_ratio(e1, e2)) * _WIDTHS) ** 2
    spectrum = np.exp(-rates * w_c**2) * -np.expm1(-rates * (w_t**2 - w_c**2)) / _WIDTHS
    amplitudes = alpha_1 / deflection * _STEP / math.sqrt(2 * math.pi) * spectrum
    return [LatticeMixture(amplitudes, _INDICES, 4, 1.0, e1, e2, center_x, center_y)]


def double_chameleon(
    alpha_1: float,
    ratio: float,
    w_c1: float,
    w_t1: float,
    e11: float,
    e21: float,
    w_c2: float,
    w_t2: float,
    e12: float,
    e22: float,
    center_x: float = 0,
    center_y: float = 0,
) -> Parts:
    """Two Chameleons, the first ``ratio`` times the second."""
    _require(ratio=ratio)
    first = chameleon(alpha_1 * ratio / (1 + ratio), w_c1, w_t1, e11, e21, center_x, center_y)
    return first + chameleon(alpha_1 / (1 + ratio), w_c2, w_t2, e12, e22, center_x, center_y)


def gaussians(
    amp: Any,
    sigma: Any,
    e1: Any = 0.0,
    e2: Any = 0.0,
    center_x: float = 0,
    center_y: float = 0,
    scale_factor: float = 1,
) -> Parts:
    """Gaussians whose integrals are ``amp``."""
    masses = GaussianMixture(amp, sigma)  # checks the lengths before they can broadcast
    amplitudes = scale_factor * masses.amplitudes / (2 * np.pi * masses.widths**2)
    return [GaussianMixture(amplitudes, masses.widths, e1, e2, center_x, center_y)]


def gaussian_set(n_comp: int, /, amp: Any, sigma_min: float, sigma_width: float, **geometry: float) -> Parts:
    """``n_comp`` Gaussians with widths in geometric steps from ``sigma_min`` to ``sigma_min + sigma_width``."""
    _require(sigma_min=sigma_min, sigma_max=sigma_min + sigma_width)
    return gaussians(amp, np.geomspace(sigma_min, sigma_min + sigma_width, n_comp), **geometry)


def point_mass(theta_E: float, center_x: float = 0, center_y: float = 0) -> Parts:
    """The point whose Einstein radius is ``theta_E``."""
    _finite(theta_E=theta_E, center_x=center_x, center_y=center_y)
    return [PointMass("", math.pi * theta_E**2, center_x, center_y)]


def log_point_mass(log10_theta_E: float, center_x: float = 0, center_y: float = 0) -> Parts:
    """The point whose Einstein radius is ``10**log10_theta_E``."""
    return point_mass(10.0**log10_theta_E, center_x, center_y)


def core_sersic(
    amp: float,
    R_sersic: float,
    Rb: float,
    n_sersic: float,
    gamma: float,
    e1: float,
    e2: float,
    center_x: float = 0,
    center_y: float = 0,
    alpha: float = 3.0,
) -> Parts:
    """A Sersic profile that turns into the power law ``R**-gamma`` inside ``Rb``."""
    _require(R_sersic=R_sersic, n_sersic=n_sersic, alpha=alpha)
    _finite(amp=amp, Rb=Rb, gamma=gamma, e1=e1, e2=e2, center_x=center_x, center_y=center_y)
    if Rb < 0 or not 0 <= gamma < 2:
        raise ImpossibleModel(f"Rb must not be negative and gamma must lie in [0, 2), got {Rb} and {gamma}")

    def brightness(R: Array) -> Array:
        softened = R * (1 + (Rb / R) ** alpha) ** (1 / alpha)
        return (softened / R) ** gamma * sersic(softened, 1.0, R_sersic, n_sersic)

    m = decompose(brightness, R_sersic, tolerance=1e-5)
    return [LatticeMixture(amp * m.amplitudes, m.indices, m.per_octave, m.scale, e1, e2, center_x, center_y)]

"""Profiles of stellar mass. Radii are in arcsec; docs/models.md lists the formulas' sources."""

from typing import Any

import numpy as np

from ..decomposition.exponentials import stretched_exponential
from ..mixture import Array
from .catalogue import built_in, convergence_profile, density_profile
from .parameters import NOT_NEGATIVE, POSITIVE, below

Radius = Any  # an array, real or complex

_SERSIC = {"k_eff": (0, 100), "R_sersic": (0, 100), "n_sersic": (0.5, 8)}


def _b(n_sersic: float) -> float:
    """Sersic's b, approximated as in lenstronomy's light profiles, so that mass can follow light exactly."""
    return max(1.9992 * n_sersic - 0.3271, 1e-5)


def _transform(k_eff: float, R_sersic: float, n_sersic: float, gradient: float = 0.0) -> Array | None:
    return stretched_exponential(k_eff, _b(n_sersic), 1 / n_sersic, gradient) if n_sersic > 0.7 else None


@built_in(
    "SERSIC_ELLIPSE_GAUSS_DEC",
    {"n_sersic": POSITIVE},
    transform=_transform,
    family=("k_eff", "n_sersic", 0.35, 10.0),
    grid=(15, 0.02, 15.0),
)
@convergence_profile("SERSIC_ELLIPSE_GAUSS_DEC", scale="R_sersic", limits=_SERSIC)
def sersic(R: Radius, k_eff: float, R_sersic: float, n_sersic: float) -> Radius:
    """Sersic's profile, ``k_eff exp(-b ((R / R_sersic)**(1 / n_sersic) - 1))``.

    ``k_eff`` is the convergence at the half-mass radius ``R_sersic``, and ``b = 1.9992 n_sersic - 0.3271``.
    """
    return k_eff * np.exp(_b(n_sersic) * (1 - (R / R_sersic) ** (1 / n_sersic)))


@built_in(
    "SERSIC_GRADIENT_ELLIPSE_GAUSS_DEC", {"n_sersic": POSITIVE, "gradient": below(2)}, transform=_transform
)
@convergence_profile(
    "SERSIC_GRADIENT_ELLIPSE_GAUSS_DEC", scale="R_sersic", limits={**_SERSIC, "gradient": (-0.5, 1)}
)
def sersic_gradient(R: Radius, k_eff: float, R_sersic: float, n_sersic: float, gradient: float) -> Radius:
    """A Sersic profile times a mass-to-light ratio that falls as ``(R / R_sersic)**-gradient``."""
    return sersic(R, k_eff, R_sersic, n_sersic) * (R / R_sersic) ** -gradient


@built_in(
    "CORE_SERSIC_ELLIPSE_GAUSS_DEC",
    {"Rb": NOT_NEGATIVE, "n_sersic": POSITIVE, "gamma": below(2)},
)
@convergence_profile(
    "CORE_SERSIC_ELLIPSE_GAUSS_DEC", scale="R_sersic", limits={**_SERSIC, "Rb": (0, 100), "gamma": (0, 1.5)}
)
def core_sersic(R: Radius, k_eff: float, R_sersic: float, Rb: float, n_sersic: float, gamma: float) -> Radius:
    """A Sersic profile that turns into ``R**-gamma`` inside ``Rb``, with lenstronomy's sharpness of 3.

    It is ``Sersic(s) (s / R)**gamma``, with ``s**3 = R**3 + Rb**3``.
    """
    softened = (R * R * R + Rb**3) ** (1 / 3)
    return sersic(softened, k_eff, R_sersic, n_sersic) * (softened / R) ** gamma


@built_in("HERNQUIST_ELLIPSE_GAUSS_DEC", amplitude=lambda sigma0, Rs: sigma0)
@density_profile("HERNQUIST_ELLIPSE_GAUSS_DEC", scale="Rs")
def hernquist(r: Radius, sigma0: float, Rs: float) -> Radius:
    """Hernquist's profile, ``sigma0 / (r (1 + r / Rs)**3)``. ``sigma0`` is a convergence."""
    return sigma0 / (r * (1 + r / Rs) ** 3)

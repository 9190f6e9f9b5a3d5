"""lenstronomy's profiles with analytic Gaussian amplitudes. Formulas are circular; lengths are in arcsec."""

import math

import numpy as np
from scipy.special import beta

from ...kinematics.galaxy import PointMass
from ...mixture import Array, ImpossibleModel
from ...profiles.parameters import FINITE, NOT_NEGATIVE, POSITIVE, Domain
from . import power_laws
from .ellipses import Ellipse
from .formula import PER_GAUSSIAN, Formula, Parts, formula

_SLOPE = Domain(math.nextafter(1, 0), 3, "at least 1 and below 3")
_FALLING = Domain(1, 3, "between 1 and 3")


@formula(theta_E=NOT_NEGATIVE, gamma=_SLOPE, core=NOT_NEGATIVE)
def _power_law(ellipse: Ellipse, /, theta_E: float, gamma: float, core: float = 0.0) -> Parts:
    """``(3 - gamma) / 2 (theta_E / sqrt(R**2 + core**2))**(gamma - 1)``."""
    if gamma == 1:  # a uniform sheet, which has no density in three dimensions
        return []
    amplitude = (3 - gamma) / 2 * theta_E ** (gamma - 1)
    return [ellipse.lattice(*power_laws.power_law(amplitude, (gamma - 1) / 2, core))]


power_law = _power_law.given(core=0.0)
isothermal = power_law.given(gamma=2.0)
cored_isothermal = _power_law.given(gamma=2.0)


@formula(theta_E=NOT_NEGATIVE, gamma=_SLOPE, s_scale=NOT_NEGATIVE)
def spemd(ellipse: Ellipse, /, theta_E: float, gamma: float, s_scale: float) -> Parts:
    """The power law with the core that lenstronomy passes to FASTELL, ``q s_scale``."""
    return _power_law.function(ellipse, theta_E, gamma, ellipse.axis_ratio * s_scale)


@formula(theta_E=NOT_NEGATIVE)
def spep(ellipse: Ellipse, /, theta_E: float, gamma: float) -> Parts:
    """The power law as a potential, which lenstronomy scales by ``q**(gamma - 2)`` after clipping gamma."""
    gamma = min(max(gamma, 1.4), 2.9)
    return _power_law.function(ellipse._replace(gain=ellipse.axis_ratio ** (gamma - 2)), theta_E, gamma)


@formula(theta_E=NOT_NEGATIVE, theta_c=NOT_NEGATIVE)
def softened_potential(ellipse: Ellipse, /, theta_E: float, theta_c: float) -> Parts:
    """The convergence of the potential ``theta_E sqrt(R**2 + theta_c**2)``."""
    isothermal = power_laws.power_law(theta_E / 2, 0.5, theta_c)
    exponent = theta_c**2 * np.exp2(-2 * isothermal.indices / isothermal.per_octave)
    return [ellipse.lattice(*isothermal._replace(amplitudes=isothermal.amplitudes * (1 + exponent)))]


@formula(gamma=_FALLING)
def power_law_light(ellipse: Ellipse, /, amp: float, gamma: float) -> Parts:
    """``amp R**(1 - gamma)``."""
    return [ellipse.lattice(*power_laws.power_law(amp, (gamma - 1) / 2))]


@formula(s_scale=NOT_NEGATIVE)
def isothermal_light(ellipse: Ellipse, /, amp: float, s_scale: float) -> Parts:
    """``amp / (2 sqrt(R**2 + s_scale**2))``."""
    return [ellipse.lattice(*power_laws.power_law(amp / 2, 0.5, s_scale))]


@formula(
    b=NOT_NEGATIVE, a=_FALLING, a_c=Domain(NOT_NEGATIVE.lower, 3, "at least 0 and below 3"), r_c=NOT_NEGATIVE
)
def broken_power_law(ellipse: Ellipse, /, b: float, a: float, a_c: float, r_c: float) -> Parts:
    """The power law of Einstein radius ``b`` and slope ``a``, with the 3-D slope ``a_c`` inside ``r_c``."""
    if r_c < 1e-20 or a == a_c:
        return _power_law.function(ellipse, b, a)
    density = (3 - a) * b ** (a - 1) / (2 * beta(0.5, (a - 1) / 2) * r_c**a)
    return [ellipse.lattice(*power_laws.broken_density(density, r_c, a_c, a))]


@formula(r_core=POSITIVE)
def _cored(ellipse: Ellipse, /, sigma0: float, r_core: float, p: float) -> Parts:
    """``sigma0 (1 + R**2 / r_core**2)**-p``."""
    return [ellipse.lattice(*power_laws.cored(sigma0, p, r_core))]


cored_density, cored_density_2 = _cored.given(p=1.5), _cored.given(p=1.0)


@formula(s=POSITIVE)
def cored_steep(ellipse: Ellipse, /, a: float, s: float) -> Parts:
    """``a / (2 (R**2 + s**2)**1.5)``."""
    return _cored.function(ellipse, a / (2 * s**3), s, 1.5)


@formula(r_core=POSITIVE, gamma=Domain(1, 80, "between 1 and 80"))
def cored_power_law(ellipse: Ellipse, /, sigma0: float, r_core: float, gamma: float) -> Parts:
    """The projection of ``sigma0 / r_core (1 + r**2 / r_core**2)**(-gamma / 2)``."""
    return _cored.function(ellipse, sigma0 * beta(0.5, (gamma - 1) / 2), r_core, (gamma - 1) / 2)


@formula(theta_c=POSITIVE, slope=Domain(0.5, 40, "between 0.5 and 40"))
def soliton(ellipse: Ellipse, /, kappa_0: float, theta_c: float, slope: float = 8) -> Parts:
    """The projection of ``(1 + r**2 / s**2)**-slope``, whose density halves at ``theta_c``."""
    return _cored.function(ellipse, kappa_0, theta_c / math.sqrt(2 ** (1 / slope) - 1), slope - 0.5)


@formula(theta_c=POSITIVE)
def gaussian_core(ellipse: Ellipse, /, kappa_0: float, theta_c: float) -> Parts:
    """``kappa_0 exp(-R**2 / theta_c**2)``."""
    return [ellipse.mixture(np.array([kappa_0]), np.array([theta_c / math.sqrt(2)]))]


@formula(r_core=POSITIVE)
def mst_core(ellipse: Ellipse, /, lambda_approx: float, r_core: float, *, core: Formula[Parts]) -> Parts:
    """The ``core`` of an approximate mass-sheet transform, without the sheet, which is not the galaxy's."""
    if lambda_approx == 0:
        raise ImpossibleModel("lambda_approx must not be zero")
    return core.function(ellipse, (1 - lambda_approx) / lambda_approx, r_core)


@formula(Ra=NOT_NEGATIVE, Rs=NOT_NEGATIVE)
def pseudo_jaffe(ellipse: Ellipse, /, sigma0: float, Ra: float, Rs: float) -> Parts:
    """The projection of ``1 / ((r**2 + Ra**2) (r**2 + Rs**2))``, which is ``sigma0`` at the centre."""
    return [ellipse.lattice(*power_laws.between_cores(sigma0 * Ra * Rs, min(Ra, Rs), max(Ra, Rs)))]


@formula(w_c=NOT_NEGATIVE, w_t=NOT_NEGATIVE)
def chameleon(ellipse: Ellipse, /, alpha_1: float, w_c: float, w_t: float) -> Parts:
    """The difference of two ``1 / sqrt(R**2 + s**2)``, with ``s = 2 w / (1 + q)``.

    ``alpha_1`` is the deflection at 1 arcsec when round.
    """
    if w_c == w_t:
        raise ImpossibleModel(f"w_c must not be equal to w_t, got {w_c}")
    if w_t < w_c:  # empty, as in lenstronomy
        return []
    deflection = 1 - (w_t + w_c) / (math.hypot(1, w_c) + math.hypot(1, w_t))
    widening = 2 / (1 + ellipse.axis_ratio)
    amplitude = alpha_1 * widening / (2 * deflection)
    return [ellipse.lattice(*power_laws.between_cores(amplitude, widening * w_c, widening * w_t))]


def _chameleons(*ratios: str) -> Formula[Parts]:
    """A sum of Chameleons. Each of the ``ratios`` is the first one's ``alpha_1`` over a later one's."""
    terms = [(f"e1{i}", f"e2{i}", f"w_c{i}", f"w_t{i}") for i in range(1, len(ratios) + 2)]

    def function(ellipse: Ellipse, /, alpha_1: float, **values: float) -> Parts:
        shares, parts = [1.0, *(1 / values[ratio] for ratio in ratios)], []
        for share, (e1, e2, w_c, w_t) in zip(shares, terms, strict=True):
            own = Ellipse(values.get(e1, 0.0), values.get(e2, 0.0), ellipse.center_x, ellipse.center_y)
            parts += chameleon.function(own, alpha_1 * share / sum(shares), values[w_c], values[w_t])
        return parts

    domains = {"alpha_1": FINITE, **dict.fromkeys(ratios, POSITIVE)}
    for term in terms:
        domains |= zip(term, (FINITE, FINITE, NOT_NEGATIVE, NOT_NEGATIVE), strict=True)
    optional = frozenset(name for term in terms for name in term[:2])
    return Formula(function, {name: (name, domain) for name, domain in domains.items()}, optional)


double_chameleon, triple_chameleon = _chameleons("ratio"), _chameleons("ratio12", "ratio13")


@formula(amp=PER_GAUSSIAN, sigma=PER_GAUSSIAN)
def gaussians(ellipse: Ellipse, /, amp: Array, sigma: Array, scale_factor: float = 1.0) -> Parts:
    """Gaussians whose integrals are ``scale_factor * amp``."""
    if amp.shape != sigma.shape:
        raise ValueError(f"{amp.size} amplitudes do not match {sigma.size} widths")
    if (sigma <= 0).any():
        raise ImpossibleModel(f"sigma must be positive, got {sigma.min():g}")
    widths = np.maximum(sigma, POSITIVE.floor)
    return [ellipse.mixture(scale_factor / (2 * np.pi) * amp / widths**2, widths)]


@formula(amp=PER_GAUSSIAN, sigma_min=POSITIVE)
def gaussian_set(
    ellipse: Ellipse, /, amp: Array, sigma_min: float, sigma_width: float, *, n_comp: int
) -> Parts:
    """Gaussians with widths in geometric steps from ``sigma_min`` to ``sigma_min + sigma_width``."""
    if sigma_min + sigma_width <= 0:
        raise ImpossibleModel(f"sigma_min + sigma_width must be positive, got {sigma_min + sigma_width:g}")
    if amp.size != n_comp:
        raise ValueError(f"amp needs n_comp = {n_comp} values, got {amp.size}: solve for them first")
    steps = np.arange(n_comp) / (n_comp - 1)
    return gaussians.function(ellipse, amp, sigma_min * (1 + sigma_width / sigma_min) ** steps)


@formula()
def point_mass(ellipse: Ellipse, /, theta_E: float) -> Parts:
    """A point mass with the Einstein radius ``theta_E``."""
    return [PointMass("", math.pi * theta_E**2, ellipse.center_x, ellipse.center_y)]


@formula(log10_theta_E=Domain(-math.inf, 100, "below 100"))
def log_point_mass(ellipse: Ellipse, /, log10_theta_E: float) -> Parts:
    """A point mass with the Einstein radius ``10**log10_theta_E``."""
    return point_mass.function(ellipse, 10.0**log10_theta_E)

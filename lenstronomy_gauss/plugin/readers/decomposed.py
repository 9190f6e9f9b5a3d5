"""lenstronomy's profiles without closed-form Gaussian amplitudes, which are decomposed on each call."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any

from ...decomposition.method import DEFAULT_TOLERANCE
from ...mixture import GaussianMixture, ImpossibleModel
from ...profiles import stellar
from ...profiles.catalogue import _BUILT_IN, describe
from ...profiles.parameters import NOT_NEGATIVE, POSITIVE, Domain, below
from ...profiles.radial import RadialProfile
from ...profiles.stellar import Radius
from .ellipses import Ellipse
from .formula import Formula, Parts, formula


def _decomposed(profile: RadialProfile, ellipse: Ellipse, /, **values: float) -> Parts:
    # In the profile's own order, which is the key to its cache of decompositions.
    values = {name: values[name] if name in values else profile.defaults[name] for name in profile.domains}
    try:
        m = profile.mixture(values, DEFAULT_TOLERANCE)
    except ValueError as error:  # the values are finite and in their domains, so the formula overflows
        raise ImpossibleModel(str(error)) from error
    return [ellipse.lattice(m.amplitudes, m.indices, m.per_octave, m.scale)]


def _formula(profile: RadialProfile) -> Formula[Parts]:
    parameters = {name: (name, domain) for name, domain in profile.domains.items()}
    return Formula(functools.partial(_decomposed, profile), parameters, frozenset(profile.defaults))


def _built_in(name: str) -> Formula[Parts]:
    """A built-in profile's formula, even if a user has replaced its entry in the catalogue."""
    return _formula(_BUILT_IN[f"{name}_ELLIPSE_GAUSS_DEC"])


def _radial(
    name: str, dimension: int, scale: str, **domains: Domain
) -> Callable[[Callable[..., Any]], Formula[Parts]]:
    """A decorator like `convergence_profile`, for a formula that is not registered as a lens model."""

    def decorate(function: Callable[..., Any]) -> Formula[Parts]:
        profile = describe(name, function, dimension, scale, {})
        checked = {**profile.domains, **domains}
        return _formula(dataclasses.replace(profile, domains=checked, built_in=True))

    return decorate


sersic, hernquist, nfw, gnfw, tnfw, cnfw, burkert = map(
    _built_in, ("SERSIC", "HERNQUIST", "NFW", "GNFW", "TNFW", "CNFW", "BURKERT")
)
pseudo_double_power_law = _built_in("DPL").given(sharpness=2.0)


@_radial("CORE_SERSIC", 2, "R_sersic", Rb=NOT_NEGATIVE, n_sersic=POSITIVE, gamma=below(2), alpha=POSITIVE)
def core_sersic(
    R: Radius, amp: float, R_sersic: float, Rb: float, n_sersic: float, gamma: float, alpha: float = 3.0
) -> Radius:
    """A Sersic profile that turns into the power law ``R**-gamma`` inside ``Rb``, as sharply as ``alpha``."""
    softening = (1 + (Rb / R) ** alpha) ** (1 / alpha)
    return softening**gamma * stellar.sersic(R * softening, amp, R_sersic, n_sersic)


@_radial("TNFWC", 3, "Rs", r_core=NOT_NEGATIVE, r_trunc=POSITIVE)
def _tnfwc_shape(r: Radius, Rs: float, r_core: float, r_trunc: float) -> Radius:
    return 1 / ((r * r + r_core**2) ** 0.5 * (1 + (r / Rs) ** 2) * (1 + (r / r_trunc) ** 2))


@formula(Rs=POSITIVE, r_core=NOT_NEGATIVE, r_trunc=POSITIVE)
def tnfwc(ellipse: Ellipse, /, Rs: float, alpha_Rs: float, r_core: float, r_trunc: float) -> Parts:
    """A cored and truncated halo that deflects by ``alpha_Rs`` at ``Rs`` when round."""
    (shape,) = _tnfwc_shape.function(ellipse, Rs=Rs, r_core=r_core, r_trunc=r_trunc)
    assert isinstance(shape, GaussianMixture)
    return [shape.scaled(alpha_Rs * math.pi * Rs / float(shape.mass_2d(Rs)))]


@_radial("GreenBoschNFW", 3, "Rs", f_b=Domain(0, math.nextafter(1, 2), "above 0 and at most 1"), c_s=POSITIVE)
def green_bosch(r: Radius, f_b: float, c_s: float, Rs: float, rho0ang: float) -> Radius:
    """A tidally stripped NFW halo. lenstronomy's density is the bare formula, so it is called directly."""
    from lenstronomy.LensModel.Profiles.greenboschnfw import GreenBoschNFW

    return GreenBoschNFW().rho_3d_lens(r, f_b, c_s, Rs, rho0ang)


@formula(logM=Domain(-100, 100, "between -100 and 100"), concentration=POSITIVE)
def nfw_by_mass(ellipse: Ellipse, /, logM: float, concentration: float, *, lens_cosmo: Any) -> Parts:
    """An NFW halo, from its mass in solar masses and lenstronomy's ``LensCosmo``."""
    Rs, alpha_Rs = lens_cosmo.nfw_physical2angle(10.0**logM, concentration)
    return nfw("NFW_MC", {"Rs": Rs, "alpha_Rs": alpha_Rs}, ellipse)

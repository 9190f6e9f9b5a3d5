"""Each model that we read is lenstronomy's on the sky, and has the dispersions of direct quadrature."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from ..kinematics.models import galkin
from . import quadrature
from .examples import CENTER, READ, kwargs_for, mixtures, options_for, their_profile
from .quadrature import RADII

MASS = [name for kind, name in READ if kind == "mass"]
LIGHT = [name for kind, name in READ if kind == "light"]
SKY = np.geomspace(0.03, 4, 24) * np.exp(2.4j * np.arange(24))
HERNQUIST = {"amp": 1.0, "Rs": 0.6}, 1 / (RADII * (RADII + 0.6) ** 3)
ISOTHERMAL = {"theta_E": 1.2}, 2 * 1.2 * RADII

# Where lenstronomy approximates its own profile: how well, and the model that has the profile exactly.
APPROXIMATE = {
    "NFW_ELLIPSE_CSE": (3e-4, "NFW"),
    "NFW_MC_ELLIPSE_POTENTIAL": (3e-4, "NFW_MC"),
    "HERNQUIST_ELLIPSE_CSE": (3e-4, "HERNQUIST"),
    "GreenBoschNFW": (3e-3, None),
}


def their_convergence(profile, kwargs, z):
    """From differences of the deflection, since many of lenstronomy's Hessians are one-sided differences."""
    h, total = 4e-3 * abs(z - complex(kwargs.get("center_x", 0), kwargs.get("center_y", 0))), 0.0
    for direction, axis in ((1, 0), (1j, 1)):
        for step, weight in ((1, 8), (-1, -8), (2, -1), (-2, 1)):
            at = z + step * h * direction
            total = total + weight * profile.derivatives(at.real.copy(), at.imag.copy(), **kwargs)[axis]
    return total / (24 * h)


def on_sky(parts, z):
    return sum(part.convergence(z.real, z.imag) for part in parts)


def sheet(kwargs):
    """What an approximate mass-sheet transform subtracts."""
    return 1 / kwargs.get("lambda_approx", 1) - 1


def solve(mass, light, kwargs_mass, kwargs_light, fwhm=0.7):
    solver = galkin(
        [mass],
        [light],
        aperture={"aperture_type": "IFU_shells", "r_bins": quadrature.EDGES},
        seeing={"psf_type": "GAUSSIAN", "fwhm": fwhm},
        lens_profile_kwargs_list=[options_for(mass)],
        lens_light_profile_kwargs_list=[options_for(light)],
    )
    return solver.dispersion_map([kwargs_mass], [kwargs_light], {})


@pytest.mark.parametrize(
    ("name", "options", "changes"),
    [(name, {}, {}) for name in MASS if not name.startswith("POINT_MASS")]
    + [
        ("CSE", {"axis": "major"}, {}),
        ("SERSIC", {"sersic_major_axis": True}, {}),
        ("EPL", {}, {"gamma": 1.05}),
        ("EPL", {}, {"gamma": 2.9}),
        ("EPL_Q_PHI", {}, {"q": 1.4}),
        ("SPEP", {}, {"gamma": 1.1}),
        ("SPEP", {}, {"gamma": 2.7, "e1": 0.5}),
        ("NIE", {}, {"s_scale": 0.0}),
        ("NIE_SIMPLE", {}, {"q": 1.3}),
        ("PJAFFE", {}, {"Ra": 7.0}),
        ("CHAMELEON", {}, {"w_c": 0.0}),
        ("ULDM", {}, {"slope": 10.0}),
        ("SPL_CORE", {}, {"gamma": 1.01}),
        ("SPL_CORE", {}, {"gamma": 3.0}),
        ("SPL_CORE", {}, {"gamma": 5.0, "r_core": 1e-2}),
        ("BPL", {}, {"r_c": 0.0}),
    ],
)
def test_mass_is_lenstronomys_convergence(name, options, changes):
    kwargs = kwargs_for("mass", name) | changes
    z = SKY + (CENTER if "center_x" in kwargs else 0)
    profile = their_profile("mass", name, **options)
    if name in ("GreenBoschNFW", "BPL"):  # their deflections are a table and a truncated series
        hessian = profile.hessian(z.real, z.imag, **kwargs)
        expected = (hessian[0] + hessian[3]) / 2
    else:
        expected = their_convergence(profile, kwargs, z) + sheet(kwargs)
    tolerance = 5e-3 if kwargs.get("r_c") else APPROXIMATE.get(name, [1e-5])[0]  # the break is smoothed
    result = on_sky(mixtures("mass", name, kwargs, **options), z)
    assert_allclose(result, expected, rtol=tolerance, atol=1e-6 * np.max(expected * abs(SKY)))


@pytest.mark.parametrize(
    ("name", "options", "changes"),
    [(name, {}, {}) for name in LIGHT]
    + [(name, {"sersic_major_axis": True}, {}) for name in LIGHT if "SERSIC" in name]
    + [
        ("SERSIC", {}, {"n_sersic": 0.7}),
        ("CORE_SERSIC", {}, {"gamma": 0.0, "n_sersic": 1.5}),
        ("CORE_SERSIC", {}, {"alpha": 1.5}),
        ("CORE_SERSIC", {}, {"Rb": 0.0}),
    ],
)
def test_light_is_lenstronomys_surface_brightness(name, options, changes):
    kwargs = kwargs_for("light", name) | changes
    z = CENTER + (10 * SKY if name == "POWER_LAW" else SKY)  # away from its guard core of 1e-4 arcsec
    expected = their_profile("light", name, **options).function(z.real, z.imag, **kwargs)
    result = on_sky(mixtures("light", name, kwargs, **options), z)
    assert_allclose(result, expected, rtol=1e-6, atol=1e-8 * np.max(expected * abs(SKY)))


def test_each_gaussian_of_the_light_may_have_its_own_ellipse():
    kwargs = {"amp": [1.0, 3.0], "sigma": [0.3, 1.5], "e1": [0.2, -0.1], "e2": [0.0, 0.3]}
    each = [dict(zip(kwargs, values, strict=True)) for values in zip(*kwargs.values(), strict=True)]
    gaussian = their_profile("light", "GAUSSIAN_ELLIPSE").function
    expected = sum(gaussian(SKY.real, SKY.imag, **one) for one in each)
    assert_allclose(on_sky(mixtures("light", "MULTI_GAUSSIAN_ELLIPSE", kwargs), SKY), expected, rtol=1e-12)


@pytest.mark.parametrize("name", MASS)
def test_mass_has_the_dispersions_of_direct_quadrature(name):
    kwargs = kwargs_for("mass", name, round_at_origin=True)
    twin = APPROXIMATE.get(name, (0, None))[1] or name
    profile, theirs = their_profile("mass", twin), kwargs_for("mass", twin, round_at_origin=True)
    if name == "GreenBoschNFW":
        radial = {each: value for each, value in theirs.items() if not each.startswith("center")}
        mass = quadrature.mass_from_density(lambda r: profile.rho_3d_lens(r, **radial))
    elif name == "BPL":
        mass = broken_mass(**theirs)
    elif name.startswith("POINT_MASS"):
        mass = np.pi * profile.derivatives(1.0, 0.0, **theirs)[0]
    else:
        mass = quadrature.mass_from_deflection(
            lambda R: profile.derivatives(R, 0 * R, **theirs)[0] + sheet(theirs) * R, outer=1e4
        )
    expected = quadrature.dispersions(mass, HERNQUIST[1], 0.7)
    assert_allclose(solve(name, "HERNQUIST", kwargs, HERNQUIST[0]), expected, rtol=1e-5)


@pytest.mark.parametrize("name", LIGHT)
def test_light_has_the_dispersions_of_direct_quadrature(name):
    kwargs = kwargs_for("light", name, round_at_origin=True)
    if "SERSIC" in name:
        profile = their_profile("light", name, smoothing=1e-12)
        light = quadrature.deprojected(lambda R: profile.function(R, 0 * R, **kwargs, max_R_frac=1e9), 1e-9)
    else:
        radial = {each: value for each, value in kwargs.items() if not each.startswith("center")}
        light = their_profile("light", name).light_3d(RADII, **radial)
    expected = quadrature.dispersions(ISOTHERMAL[1], light, 0.7)
    assert_allclose(solve("SIS", name, ISOTHERMAL[0], kwargs), expected, rtol=1e-5)


def broken_mass(b, a, a_c, r_c, **_):
    """Two power laws of density, joined at lenstronomy's density for the break."""
    x, unit = RADII / r_c, 4 * np.pi * r_c**3 * their_profile("mass", "BPL").rho_c_from_b(b, a, r_c)
    return unit * (np.minimum(x, 1) ** (3 - a_c) / (3 - a_c) + (np.maximum(x, 1) ** (3 - a) - 1) / (3 - a))


@pytest.mark.skipif("BPL" not in MASS, reason="this lenstronomy has no BPL")
@pytest.mark.parametrize("fwhm", [0.1, 0.7])
@pytest.mark.parametrize("r_c", [0.01, 0.25, 0.7, 2.0, 30.0])
@pytest.mark.parametrize(("a", "a_c"), [(2.2, 0.8), (2.9, 0.0), (1.3, 2.5)])
def test_dispersions_do_not_feel_that_a_break_is_smoothed(a, a_c, r_c, fwhm):
    kwargs = {"b": 1.2, "a": a, "a_c": a_c, "r_c": r_c}
    expected = quadrature.dispersions(broken_mass(**kwargs), HERNQUIST[1], fwhm)
    assert_allclose(solve("BPL", "HERNQUIST", kwargs, HERNQUIST[0], fwhm), expected, rtol=1e-5)


@pytest.mark.parametrize("name", ["SPEP", "NFW_ELLIPSE_POTENTIAL"])
def test_a_spherical_model_of_a_potential_keeps_the_mass_inside_each_ellipse(name):
    """That mass is half the flux of the deflection through the ellipse, by Gauss's theorem."""
    kwargs, q = kwargs_for("mass", name, round_at_origin=True) | {"e1": 0.1}, 0.9 / 1.1
    profile, angle = their_profile("mass", name), np.pi / 16 * (np.arange(8)[:, None] + 0.5)
    cos, sin = np.cos(angle), np.sin(angle)

    def deflection(R):
        x, y = profile.derivatives(R * cos / q**0.5, R * sin * q**0.5, **kwargs)
        return np.mean(x * cos * q**0.5 + y * sin / q**0.5, axis=0)

    expected = quadrature.dispersions(quadrature.mass_from_deflection(deflection), HERNQUIST[1], 0.7)
    assert_allclose(solve(name, "HERNQUIST", kwargs, HERNQUIST[0]), expected, rtol=1e-5)


@pytest.mark.parametrize("symmetry", ["axi_cyl", "axi_sph"])
@pytest.mark.parametrize(("name", "changes"), [("BPL", {}), ("SPEP", {"e1": 1e-4})])
def test_gaussians_that_cancel_do_not_upset_the_axisymmetric_solvers(name, changes, symmetry):
    if name not in MASS:
        pytest.skip(f"this lenstronomy has no {name}")
    kwargs = kwargs_for("mass", name, round_at_origin=True) | changes
    aperture = {"aperture_type": "IFU_shells", "r_bins": quadrature.EDGES}
    result = galkin([name], ["HERNQUIST"], "isotropic", symmetry, aperture).dispersion_map(
        [kwargs], [HERNQUIST[0]], {}
    )
    assert_allclose(result, solve(name, "HERNQUIST", kwargs, HERNQUIST[0]), rtol=1e-4)

from importlib.metadata import version

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from lenstronomy.JAMPy.jam_wrapper import JAMWrapper
from numpy.testing import assert_allclose

from lenstronomy_gauss.mixture import ImpossibleModel

from . import direct
from .models import (
    FLUXES,
    FWHM,
    MASSES,
    NFW,
    SEEING,
    SERSIC,
    WIDTHS,
    composite,
    ellipse,
    galkin,
    gaussians,
    halo,
    ifu,
    multi_gaussian,
    stars,
    tracer,
)

GRID = ifu()
SPAXELS = ([3, 3, 4, 6, 0, 3], [3, 4, 2, 6, 6, 0])
WINDOWS = [
    direct.rectangle(0.4, 0.4, FWHM, at)
    for at in zip(GRID["x_grid"][SPAXELS], GRID["y_grid"][SPAXELS], strict=True)
]
PLACE = {"angle": 0.4, "center": (0.13, -0.06)}


@pytest.mark.parametrize(
    ("n", "q", "inclination", "beta"),
    [
        (4.0, 0.6, 70.0, 0.2),
        (0.5, 0.6, 90.0, 0.0),
        (0.7, 0.9, 30.0, -0.5),
        (1.0, 0.3, 73.5, 0.3),
        (8.0, 0.8, 130.0, 0.1),
    ],
)
def test_sersic_and_halo_match_direct_integration(n, q, inclination, beta):
    mass, light = [stars(n, q=q, **PLACE), halo(q=0.95, **PLACE)], [tracer(n, q=q, **PLACE)]
    solver = composite("const", "axi_cyl", GRID)
    result = solver.dispersion_map(mass, light, {"beta": beta}, inclination=inclination, black_hole_mass=1e9)
    masses = [(direct.sersic_density(0.3, 1.0, n), q), (direct.nfw_density(5.0, 1.0), 0.95)]
    image = direct.axisymmetric(
        masses, [(direct.sersic_density(1.0, 1.0, n), q, beta)], inclination, 1e9 / direct.SOLAR_MASSES
    )
    assert_allclose(result[SPAXELS], direct.observe(image, WINDOWS, **PLACE), rtol=3e-4)


def test_each_gaussian_has_its_own_shape_and_anisotropy():
    q_mass, q_light, betas = (
        np.array([0.9, 0.5, 0.7, 1.0]),
        np.array([0.6, 0.8, 0.55, 0.7]),
        [0.0, 0.3, -0.4, 0.2],
    )
    mass, light = [gaussians(MASSES, q=q_mass, **PLACE)], [gaussians(FLUXES, q=q_light, **PLACE)]
    result = multi_gaussian("const", "axi_cyl", GRID).dispersion_map(
        mass, light, {"beta": betas}, inclination=65
    )
    masses = [(direct.gaussian_density(MASSES[[j]], WIDTHS[[j]]), q_mass[j]) for j in range(4)]
    lights = [(direct.gaussian_density(FLUXES[[k]], WIDTHS[[k]]), q_light[k], betas[k]) for k in range(4)]
    assert_allclose(
        result[SPAXELS], direct.observe(direct.axisymmetric(masses, lights, 65), WINDOWS, **PLACE), 3e-4
    )


def test_one_beta_per_light_component():
    mass, light = [gaussians(MASSES, q=0.7)], gaussians(FLUXES, q=0.6)
    halves = [light | {"amp": FLUXES[part], "sigma": WIDTHS[part]} for part in (slice(0, 2), slice(2, 4))]
    split = galkin(["MULTI_GAUSSIAN_ELLIPSE_KAPPA"], 2 * ["MULTI_GAUSSIAN_ELLIPSE"], "const", "axi_cyl")
    expected = multi_gaussian("const", "axi_cyl").dispersion(mass, [light], {"beta": [0.3, 0.3, -0.2, -0.2]})
    assert split.dispersion(mass, halves, {"beta": [0.3, -0.2]}) == pytest.approx(expected, rel=1e-12)
    with pytest.raises(
        ValueError, match=r"one per light component \(2\) or one per light Gaussian \(4\), got 3"
    ):
        split.dispersion(mass, halves, {"beta": [0.3, -0.2, 0.0]})


@settings(derandomize=True, max_examples=15, deadline=None)
@given(n=st.floats(0.5, 8), inclination=st.floats(0, 180), black_hole=st.floats(0, 1e10))
def test_a_round_isotropic_galaxy_is_spherical(n, inclination, black_hole):
    arguments, options = (
        ([stars(n), halo()], [tracer(n)], {}),
        {"inclination": inclination, "black_hole_mass": black_hole},
    )
    result = composite("isotropic", "axi_cyl", GRID).dispersion_map(*arguments, **options)
    assert_allclose(result, composite(aperture=GRID).dispersion_map(*arguments, **options), rtol=1e-4)


@pytest.mark.parametrize("margin", [1e-2, 1e-4, 1e-7])
def test_a_nearly_flat_mass_tends_to_a_thin_disc(margin):
    """The least inclination is no singularity: the dispersion there is the limit of thicker discs'."""
    solver, least = multi_gaussian("isotropic", "axi_cyl"), np.degrees(np.arccos(0.5))

    def at(extra):
        return solver.dispersion(
            [gaussians(MASSES, q=0.5)], [gaussians(FLUXES, q=0.8)], {}, inclination=least + extra
        )

    assert at(margin) == pytest.approx(at(1e-9), rel=0.1 * np.sqrt(margin))


def jam_wrapper(symmetry, anisotropy, grid, **kwargs_jampy):
    if version("lenstronomy") == "1.14.1":
        pytest.skip("this JAMWrapper misreads the widths of flattened Gaussians, so it is no reference")
    model = {
        "mass_profile_list": ["MULTI_GAUSSIAN_ELLIPSE_KAPPA"],
        "light_profile_list": ["MULTI_GAUSSIAN_ELLIPSE"],
    }
    return JAMWrapper(
        model | {"anisotropy_model": anisotropy, "symmetry": symmetry},
        grid,
        SEEING,
        direct.COSMO,
        kwargs_jampy,
    )


def test_no_further_from_jampy_than_jampy_is_from_the_truth():
    arguments = [gaussians(MASSES, q=0.7, **PLACE)], [gaussians(FLUXES, q=0.6, **PLACE)], {"beta": 0.2}
    masses, lights = (
        [(direct.gaussian_density(MASSES, WIDTHS), 0.7)],
        [(direct.gaussian_density(FLUXES, WIDTHS), 0.6, 0.2)],
    )
    truth = direct.observe(direct.axisymmetric(masses, lights, 70), WINDOWS, **PLACE)
    theirs = jam_wrapper("axi_cyl", "const", GRID).dispersion(*arguments, inclination=70)
    ours = multi_gaussian("const", "axi_cyl", GRID).dispersion_map(*arguments, inclination=70)
    assert np.abs(ours[SPAXELS] / truth - 1).max() < 0.1 * np.abs(theirs[SPAXELS] / truth - 1).max()
    assert_allclose(ours, theirs, rtol=0.02)


@pytest.mark.parametrize(
    ("symmetry", "anisotropy", "parameters"),
    [
        ("axi_sph", "const", {"beta": [0.4, 0.4, 0.2, 0.0]}),
        ("axi_cyl", "GOM", {"r_ani": 1.0, "beta_inf": 0.4}),
    ],
)
def test_models_handed_to_jampy_match_jam_wrapper(symmetry, anisotropy, parameters):
    arguments = [gaussians(MASSES, q=0.7, **PLACE)], [gaussians(FLUXES, q=0.6, **PLACE)], parameters
    theirs = jam_wrapper(symmetry, anisotropy, GRID, nrad=40).dispersion(*arguments, inclination=70)
    assert_allclose(
        multi_gaussian(anisotropy, symmetry, GRID).dispersion_map(*arguments, inclination=70), theirs, 0.01
    )


def test_spherical_alignment_keeps_each_decomposed_shape():
    """Without anisotropy the two alignments are one model."""
    mass, light = [stars(q=0.5, **PLACE), halo(q=0.95, **PLACE)], [gaussians(FLUXES, q=0.6, **PLACE)]
    results = [
        galkin([SERSIC, NFW], ["MULTI_GAUSSIAN_ELLIPSE"], "isotropic", symmetry, GRID).dispersion_map(
            mass, light, {}, inclination=75, black_hole_mass=3e9
        )
        for symmetry in ("axi_sph", "axi_cyl")
    ]
    assert_allclose(*results, rtol=5e-3)


def test_jampy_sees_the_whole_galaxy_through_a_small_aperture():
    slit, seeing = {"aperture_type": "slit", "length": 0.1, "width": 0.1}, SEEING | {"fwhm": 0.1}
    image = direct.spherical(direct.nfw_density(20.0, 1.0), direct.sersic_density(1, 3.0, 1.0), lambda r: 0.0)
    result = galkin([NFW], ["SERSIC_ELLIPSE"], "isotropic", "axi_sph", slit, seeing).dispersion(
        [halo() | {"Rs": 20.0}], [tracer(1.0) | {"R_sersic": 3.0}], {}
    )
    assert_allclose(result, direct.observe(image, [direct.rectangle(0.1, 0.1, 0.1)]), rtol=2e-3)


def test_the_order_of_components_does_not_matter():
    mass, light = [stars(q=0.5), halo(q=0.95)], [tracer(q=0.5)]
    forward = composite("isotropic", "axi_cyl").dispersion(mass, light, {})
    backward = galkin([NFW, SERSIC], ["SERSIC_ELLIPSE"], "isotropic", "axi_cyl").dispersion(
        mass[::-1], light, {}
    )
    one_shape = composite("isotropic", "axi_cyl").dispersion([stars(q=0.5), halo(q=0.5)], light, {})
    assert forward == pytest.approx(backward, rel=1e-10)
    assert abs(one_shape / forward - 1) > 0.005


def test_round_light_takes_the_axis_of_the_mass():
    def solve(angle):
        slit = {"aperture_type": "slit", "length": 3.0, "width": 0.3, "angle": angle}
        return multi_gaussian("isotropic", "axi_cyl", slit).dispersion(
            [gaussians(MASSES, q=0.5, angle=angle)], [gaussians(FLUXES)], {}
        )

    assert solve(1.0) == pytest.approx(solve(0.0), rel=1e-6)


@pytest.mark.parametrize("symmetry", ["axi_cyl", "axi_sph"])
def test_too_low_an_inclination_names_the_component_and_the_limit(symmetry):
    with pytest.raises(ValueError, match=rf"mass component 0 \({SERSIC}\).* above 60\.00 degrees, got 45"):
        composite("isotropic", symmetry).dispersion(
            [stars(q=0.5), halo(q=0.95)], [tracer(q=0.8)], {}, inclination=45
        )


@pytest.mark.parametrize(("q", "inclination"), [(0.5, 60.02), (0.04, 90.0)])
def test_a_component_too_thin_for_jampy_is_an_impossible_model(q, inclination):
    """At q = 0.5, the intrinsic axis ratio is 0.05 where sin(i)**2 = 0.75 / 0.9975: 60.124 degrees."""
    with pytest.raises(ImpossibleModel, match=r"mass component 0 .* too thin .*(above 60\.13|at none)"):
        multi_gaussian("isotropic", "axi_sph").dispersion(
            [gaussians(MASSES, q=q)], [gaussians(FLUXES)], {}, inclination=inclination
        )


def test_jampy_takes_a_round_galaxy_face_on():
    image = direct.spherical(
        direct.gaussian_density(MASSES, WIDTHS), direct.gaussian_density(FLUXES, WIDTHS), lambda r: 0.3
    )
    result = multi_gaussian("const", "axi_sph").dispersion(
        [gaussians(MASSES)], [gaussians(FLUXES)], {"beta": 0.3}, inclination=0
    )
    assert_allclose(result, direct.observe(image, [direct.rectangle(1, 1, FWHM)]), rtol=2e-3)


def test_an_inclination_in_the_place_of_the_draws_is_refused():
    with pytest.raises(TypeError, match="inclination=60"):
        composite("isotropic", "axi_cyl").dispersion([stars(), halo()], [tracer()], {}, 60)


def test_a_negative_second_moment_from_the_anisotropy_is_refused():
    solver = galkin(["POINT_MASS"], ["GAUSSIAN_ELLIPSE"], "const", "axi_cyl", GRID)
    with pytest.raises(ValueError, match=r"light component 0 \(GAUSSIAN_ELLIPSE\) is negative .* anisotropy"):
        solver.dispersion_map([{"theta_E": 1.0}], [{"amp": 1.0, "sigma": 0.5, **ellipse(0.9)}], {"beta": 0.9})


@pytest.mark.parametrize(("black_hole", "tolerance"), [(0.0, 5e-3), (0.3, 2.5e-2)])
def test_negative_second_moments_from_jampy_enter_the_average(black_hole, tolerance):
    """Before the seeing, this model's second moment is negative on the major axis; jampy returns zero."""
    masses, lights = (
        [(direct.gaussian_density(MASSES, WIDTHS), 0.7)],
        [(direct.gaussian_density(FLUXES, WIDTHS), 0.7, 0.8)],
    )
    image = direct.axisymmetric(masses, lights, 80, black_hole)
    expected = direct.observe(image, [direct.annulus(0.8, 1.5, FWHM)])
    ring = {"aperture_type": "shell", "r_in": 0.8, "r_out": 1.5}
    result = multi_gaussian("logistic", "axi_cyl", ring).dispersion(
        [gaussians(MASSES, q=0.7)],
        [gaussians(FLUXES, q=0.7)],
        {"beta_0": 0.8, "beta_inf": 0.800001, "r_ani": 1.0, "alpha": 1.0},
        inclination=80,
        black_hole_mass=black_hole * direct.SOLAR_MASSES,
    )
    assert_allclose(result, expected, rtol=tolerance)


def test_a_convergence_with_a_central_dip_is_blamed_for_its_negative_density():
    """The convergence peaks are 1 and -1/2, so it is positive; the densities go as 1/2 and -1."""
    widths = np.array([2.0, 0.5])
    mass = {"amp": 2 * np.pi * widths**2 * [1.0, -0.5], "sigma": widths}
    solver = galkin(["MULTI_GAUSSIAN_ELLIPSE_KAPPA"], ["GAUSSIAN"], "isotropic", "axi_cyl")
    with pytest.raises(ImpossibleModel, match=r"mass component 0 .* is negative"):
        solver.dispersion([mass], [{"amp": 1.0, "sigma": 0.1}], {})


def test_a_negative_second_moment_from_jampy_is_refused():
    with pytest.raises(ImpossibleModel, match=r"mass component 0 .* is negative"):
        multi_gaussian("isotropic", "axi_sph").dispersion([gaussians(-MASSES)], [gaussians(FLUXES)], {})


def test_a_cylindrical_anisotropy_curve_runs_with_height():
    """Edge-on, the major axis sees only z = 0, where Osipkov-Merritt orbits are isotropic."""
    slit = {"aperture_type": "slit", "length": 0.2, "width": 0.02, "center_ra": 1.0}
    masses, lights = (
        [(direct.gaussian_density(MASSES, WIDTHS), 1.0)],
        [(direct.gaussian_density(FLUXES, WIDTHS), 1.0, 0.0)],
    )
    flux, moment = direct.axisymmetric(masses, lights, 90)(np.linspace(0.905, 1.095, 20), np.zeros(20))
    result = multi_gaussian("OM", "axi_cyl", slit, {"psf_type": "GAUSSIAN", "fwhm": 0.03}).dispersion(
        [gaussians(MASSES)], [gaussians(FLUXES)], {"r_ani": 1.0}
    )
    assert_allclose(result, np.sqrt(direct.KM2_PER_ARCSEC * moment.sum() / flux.sum()), rtol=5e-3)


def test_amplitudes_that_cancel_do_no_harm():
    """Sharp breaks are decomposed into Gaussians far larger than the profile, of alternating sign."""
    mass = [{"r_s": 1.0, "r_core": 0.5, "r_trunc": 2.0, "a": 10.0, "rho_s": 0.1}]
    light = [tracer() | {"Rb": 0.15, "gamma": 0.2, "alpha": 10.0}]
    results = [
        galkin(["CTNFW_GAUSS_DEC"], ["CORE_SERSIC"], "isotropic", symmetry, GRID).dispersion_map(
            mass, light, {}
        )
        for symmetry in ("axi_cyl", "spherical")
    ]
    assert_allclose(*results, rtol=1e-4)


@pytest.mark.parametrize("radius", [3.5, 4.2, 4.8])
def test_the_steep_edge_of_the_light(radius):
    ring = {"aperture_type": "shell", "r_in": 5 * radius, "r_out": 5 * radius + 0.2}
    image = direct.spherical(
        direct.nfw_density(5.0, 1.0), direct.gaussian_density([1.0], [5.0]), lambda r: 0.0
    )
    expected = direct.observe(
        image, [direct.annulus(5 * radius, 5 * radius + 0.2, FWHM)], 40, step=0.002, spokes=1
    )
    solver = galkin([NFW], ["GAUSSIAN"], "isotropic", "axi_cyl", ring)
    assert_allclose(solver.dispersion_map([halo()], [{"amp": 1.0, "sigma": 5.0}], {}), expected, rtol=3e-4)

import numpy as np
import pytest
from lenstronomy.LensModel.lens_model import LensModel
from lenstronomy.LightModel.light_model import LightModel
from numpy.testing import assert_allclose

from lenstronomy_gauss.plugin.kinematics.components import ComponentList
from lenstronomy_gauss.plugin.readers import table

from . import direct
from .models import FLUXES, MASSES, WIDTHS, ellipse, galkin, halo, ifu, tracer

CENTER = {"center_x": 0.05, "center_y": -0.02}
SHAPE = ellipse(0.6, 0.4, (0.05, -0.02))
CHAMELEON = {"w_c": 0.04, "w_t": 1.7, **SHAPE}
DOUBLE = {
    "ratio": 2.0,
    "w_c1": 0.0,
    "w_t1": 0.8,
    "e11": 0.2,
    "e21": 0.1,
    "w_c2": 0.5,
    "w_t2": 3.0,
    "e12": 0.1,
    "e22": 0.06,
    **CENTER,
}
CORE = {"amp": 2.0, "R_sersic": 1.2, "Rb": 0.15, "n_sersic": 4.0, "gamma": 0.2, **SHAPE}
MASS = [
    ("SIS", {"theta_E": 1.2, **CENTER}),
    ("SIE", {"theta_E": 1.2, **SHAPE}),
    ("EPL", {"theta_E": 1.2, "gamma": 1.5, **SHAPE}),
    ("EPL", {"theta_E": 1.2, "gamma": 2.7, **SHAPE}),
    ("EPL_NUMBA", {"theta_E": 1.2, "gamma": 2.1, **SHAPE}),
    ("NFW", {"Rs": 5.0, "alpha_Rs": 1.0, **CENTER}),
    ("NFW_ELLIPSE_CSE", {"Rs": 5.0, "alpha_Rs": 1.0, **SHAPE}),
    ("HERNQUIST", {"sigma0": 0.8, "Rs": 1.3, **CENTER}),
    ("CHAMELEON", {"alpha_1": 0.9, **CHAMELEON}),
    ("DOUBLE_CHAMELEON", {"alpha_1": 0.9, **DOUBLE}),
    ("MULTI_GAUSSIAN", {"amp": MASSES, "sigma": WIDTHS, "scale_factor": 1.5, **CENTER}),
]
LIGHT = [
    ("SERSIC", {"amp": 2.0, "R_sersic": 1.2, "n_sersic": 0.7, **CENTER}, {}),
    ("SERSIC_ELLIPSE", {"amp": 2.0, "R_sersic": 1.2, "n_sersic": 3.0, **SHAPE}, {}),
    ("SERSIC_ELLIPSE", {"amp": 2.0, "R_sersic": 1.2, "n_sersic": 3.0, **SHAPE}, {"sersic_major_axis": True}),
    ("CORE_SERSIC", CORE, {}),
    ("CORE_SERSIC", CORE | {"gamma": 0.0, "n_sersic": 1.5}, {"sersic_major_axis": True}),
    ("HERNQUIST", {"amp": 2.0, "Rs": 1.3, **CENTER}, {}),
    ("HERNQUIST_ELLIPSE", {"amp": 2.0, "Rs": 1.3, **SHAPE}, {}),
    ("CHAMELEON", {"amp": 2.0, **CHAMELEON}, {}),
    ("DOUBLE_CHAMELEON", {"amp": 2.0, **DOUBLE}, {}),
    ("GAUSSIAN", {"amp": 2.0, "sigma": 1.1, **CENTER}, {}),
    ("GAUSSIAN_ELLIPSE", {"amp": 2.0, "sigma": 1.1, **SHAPE}, {}),
    ("MULTI_GAUSSIAN", {"amp": FLUXES, "sigma": WIDTHS, **CENTER}, {}),
    ("MULTI_GAUSSIAN_ELLIPSE", {"amp": FLUXES, "sigma": WIDTHS, **SHAPE}, {}),
]
SKY = np.geomspace(0.01, 3, 30) * np.exp(2.4j * np.arange(30)) + complex(*CENTER.values())


def on_sky(kind, model, kwargs, options=None):
    parts, _ = ComponentList(kind, [model], [options]).read([kwargs])
    return sum(mixture.convergence(SKY.real, SKY.imag) for _, mixture in parts)


def test_every_model_is_tested():
    assert {case[0] for case in MASS} | {"POINT_MASS", "POINT_MASS_LOG_SCALED"} == set(table._MASS)
    assert {case[0] for case in LIGHT} == set(table._LIGHT)


@pytest.mark.parametrize(("model", "kwargs"), MASS)
def test_mass_is_lenstronomys_convergence(model, kwargs):
    # Differences of the deflection, because several of lenstronomy's Hessians are one-sided differences.
    kappa = [
        LensModel([model]).kappa(z.real, z.imag, [kwargs], diff=1e-3 * abs(z - SKY[0] + 0.01)) for z in SKY
    ]
    tolerance = 3e-4 if model == "NFW_ELLIPSE_CSE" else 3e-5  # the former is itself an approximation
    assert_allclose(on_sky("mass", model, kwargs), kappa, rtol=tolerance)


@pytest.mark.parametrize(("model", "kwargs", "options"), LIGHT)
def test_light_is_lenstronomys_surface_brightness(model, kwargs, options):
    brightness = LightModel([model], profile_kwargs_list=[options]).surface_brightness(
        SKY.real, SKY.imag, [kwargs]
    )
    assert_allclose(on_sky("light", model, kwargs, options), brightness, rtol=3e-5)


@pytest.mark.parametrize(("model", "kwargs", "options"), LIGHT)
def test_any_light_in_an_isothermal_sphere_has_its_virial_dispersion(model, kwargs, options):
    """All the light of any tracer has two thirds of the squared dispersion of the sphere itself."""
    solver = galkin(["SIS"], [model], aperture={"aperture_type": "shell", "r_in": 0, "r_out": 1e6})
    expected = np.sqrt(direct.KM2_PER_ARCSEC * 1.2 * 2 / 3)
    assert solver.dispersion([{"theta_E": 1.2, **CENTER}], [kwargs], {}) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("gamma", [1.3, 2.0, 2.6])
def test_power_law_matches_direct_quadrature(gamma):
    spp = LensModel(["SPP"]).lens_model.func_list[0]
    mass = spp.mass_3d_lens(1.0, 1.2, gamma)
    density = lambda r: mass * (3 - gamma) / (4 * np.pi) * r**-gamma  # noqa: E731
    inside = mass * 1e-10 ** (3 - gamma)  # what the quadrature's first radius holds
    image = direct.spherical(density, direct.sersic_density(1, 1, 4), lambda r: 0.0, inside)
    result = galkin(["EPL"], ["SERSIC_ELLIPSE"]).dispersion(
        [{"theta_E": 1.2, "gamma": gamma, **ellipse()}], [tracer()], {}
    )
    assert result == pytest.approx(direct.observe(image, [direct.rectangle(1, 1, 0.7)])[0], rel=1e-5)


@pytest.mark.parametrize("symmetry", ["spherical", "axi_cyl"])
def test_a_point_mass_is_a_black_hole(symmetry):
    def solve(models, kwargs, **options):
        solver = galkin(["NFW_ELLIPSE_CSE", *models], ["SERSIC_ELLIPSE"], "isotropic", symmetry, ifu(3))
        return solver.dispersion_map([halo(q=0.8), *kwargs], [tracer(q=0.7)], {}, **options)

    expected = solve([], [], black_hole_mass=np.pi * 0.1**2 * direct.SOLAR_MASSES)
    assert_allclose(solve(["POINT_MASS"], [{"theta_E": 0.1}]), expected, rtol=1e-4)
    assert_allclose(solve(["POINT_MASS_LOG_SCALED"], [{"log10_theta_E": -1.0}]), expected, rtol=1e-4)


def test_shear_carries_no_mass():
    sphere, shear = {"theta_E": 1.0}, {"gamma1": 0.1, "gamma2": 0.0, "ra_0": 0, "dec_0": 0}
    sheared = galkin(["SIS", "SHEAR"], ["SERSIC_ELLIPSE"]).dispersion([sphere, shear], [tracer()], {})
    assert sheared == galkin(["SIS"], ["SERSIC_ELLIPSE"]).dispersion([sphere], [tracer()], {})


@pytest.mark.parametrize(
    ("mass", "light", "name"),
    [(["CONVERGENCE"], ["SERSIC"], "CONVERGENCE"), (["SIS"], ["SHAPELETS"], "SHAPELETS")],
)
def test_other_models_are_refused_by_name(mass, light, name):
    with pytest.raises(ValueError, match=f"model '{name}'"):
        galkin(mass, light)


@pytest.mark.parametrize(
    ("model", "kwargs", "error", "message"),
    [
        ("SIS", {"theta_E": np.nan}, ValueError, "theta_E must be finite"),
        ("SIS", {"theta_E": 1.0, "centre_x": 0.0}, TypeError, "centre_x"),
        ("EPL", {"theta_E": 1.0, "gamma": 3.2, **ellipse()}, ValueError, "gamma must lie between 1 and 3"),
        ("NFW", {"Rs": 0.0, "alpha_Rs": 1.0}, ValueError, "Rs"),
        ("NFW", {"Rs": 1.0, "alpha_Rs": 1.0, "e1": 0.1}, TypeError, "e1"),
        ("MULTI_GAUSSIAN", {"amp": [1.0], "sigma": [1.0, 2.0]}, ValueError, "1 amplitudes do not match 2"),
    ],
)
def test_bad_parameters_name_the_component(model, kwargs, error, message):
    with pytest.raises(error, match=rf"mass component 0 \({model}\): .*{message}"):
        galkin([model], ["SERSIC_ELLIPSE"]).dispersion([kwargs], [tracer()], {})

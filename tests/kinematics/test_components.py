import numpy as np
import pytest
from lenstronomy.LensModel.lens_model import LensModel
from numpy.testing import assert_allclose

from lenstronomy_gauss.plugin.readers.rows import Skipped

from ..readers.examples import kwargs_for, named, their_profile
from . import direct
from .models import ellipse, galkin, halo, ifu, tracer


@pytest.mark.parametrize(
    "model", ["SERSIC_ELLIPSE", "HERNQUIST_ELLIPSE", "TRIPLE_CHAMELEON", "MULTI_GAUSSIAN"]
)
def test_any_light_in_an_isothermal_sphere_has_its_virial_dispersion(model):
    """All the light of any tracer has two thirds of the squared dispersion of the sphere itself."""
    solver = galkin(["SIS"], [model], aperture={"aperture_type": "shell", "r_in": 0, "r_out": 1e6})
    expected = np.sqrt(direct.KM2_PER_ARCSEC * 1.2 * 2 / 3)
    result = solver.dispersion([kwargs_for("mass", "SIS")], [kwargs_for("light", model)], {})
    assert result == pytest.approx(expected, rel=1e-4)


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


@pytest.mark.parametrize("model", [name for _, name in named(Skipped, ["mass"])])
def test_the_surroundings_and_the_sky_are_no_part_of_the_galaxy(model):
    sphere, other = {"theta_E": 1.0}, dict.fromkeys(their_profile("mass", model).param_names, 0.1)
    solver = galkin(["SIS", model], ["UNIFORM", "SERSIC_ELLIPSE"])
    alone = galkin(["SIS"], ["SERSIC_ELLIPSE"]).dispersion([sphere], [tracer()], {})
    assert solver.dispersion([sphere, other], [{"amp": 5.0}, tracer()], {}) == alone


@pytest.mark.parametrize("symmetry", ["spherical", "axi_cyl"])
def test_a_power_law_of_slope_one_is_a_sheet_and_moves_no_stars(symmetry):
    assert LensModel(["EPL"]).lens_model.mass_3d(1.0, [{"theta_E": 1.2, "gamma": 1.0}]) == 0
    solver = galkin(["EPL"], ["SERSIC_ELLIPSE"], symmetry=symmetry)
    assert solver.dispersion([{"theta_E": 1.2, "gamma": 1.0}], [tracer()], {}) == 0
    ours = galkin(["EPL_GAUSS_DEC"], ["SERSIC_ELLIPSE"], symmetry=symmetry)  # its sheet is one wide Gaussian
    assert ours.dispersion([{"theta_E": 1.2, "gamma": 1.0}], [tracer()], {}) == pytest.approx(0, abs=0.5)


@pytest.mark.parametrize("model", ["HERNQUIST", "MULTI_GAUSSIAN"])
def test_e1_and_e2_flatten_a_round_model_and_are_zero_if_missing(model):
    def solve(name, mass, light):
        light = kwargs_for("light", model, round_at_origin=True) | light
        solver = galkin(["EPL"], [name], "isotropic", "axi_cyl", ifu(3))
        return solver.dispersion_map([{"theta_E": 1.2, "gamma": 2.1, **mass}], [light], {}, inclination=70)

    flattened = solve(model, {}, ellipse(0.6))
    assert_allclose(flattened, solve(f"{model}_ELLIPSE", ellipse(), ellipse(0.6)), rtol=1e-12)
    assert np.abs(flattened / solve(model, {}, {}) - 1).max() > 0.01


@pytest.mark.parametrize(
    ("model", "kwargs", "error", "message"),
    [
        ("SIS", {"theta_E": np.nan}, ValueError, "theta_E must be .*finite"),
        ("SIS", {"theta_E": 1.0, "centre_x": 0.0}, TypeError, "centre_x"),
        (
            "EPL",
            {"theta_E": 1.0, "gamma": 3.2, **ellipse()},
            ValueError,
            "gamma must be at least 1 and below 3",
        ),
        ("NFW", {"Rs": 0.0, "alpha_Rs": 1.0}, ValueError, "Rs"),
        ("NFW", {"Rs": 1.0}, TypeError, "missing parameter 'alpha_Rs'"),
        ("MULTI_GAUSSIAN", {"amp": [1.0], "sigma": [1.0, 2.0]}, ValueError, "1 amplitudes do not match 2"),
    ],
)
def test_bad_parameters_name_the_component(model, kwargs, error, message):
    with pytest.raises(error, match=rf"mass component 0 \({model}\): .*{message}"):
        galkin([model], ["SERSIC_ELLIPSE"]).dispersion([kwargs], [tracer()], {})

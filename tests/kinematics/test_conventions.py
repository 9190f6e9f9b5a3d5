"""Sheets, centres, bins and approximations mean what they mean in lenstronomy, or we say so."""

import contextlib
import warnings

import numpy as np
import pytest
from lenstronomy.LensModel.lens_model import LensModel
from lenstronomy.LightModel.light_model import LightModel
from numpy.testing import assert_allclose

from lenstronomy_gauss import Galkin, KinematicLikelihood, KinematicsAPI, TDCosmography

from .direct import COSMO
from .models import NFW, SEEING, SHELLS, SLIT, composite, ellipse, galkin, halo, ifu, stars, tracer

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

MODEL = {"lens_model_list": ["EPL"], "lens_light_model_list": ["HERNQUIST"]}
MASS, LIGHT = [{"theta_E": 1.2, "gamma": 2.1, "e1": 0.1, "e2": 0.0}], [{"amp": 1.0, "Rs": 0.6}]
SHEETED = MODEL | {"lens_model_list": ["SIS", "CONVERGENCE"]}
R_ANI = {"r_ani": 1.5}


def api(model=MODEL, aperture=SLIT, anisotropy="isotropic", seeing=SEEING, **options):
    return KinematicsAPI(0.5, 2.0, model, aperture, seeing, anisotropy, **options)


def likelihood(model=MODEL, aperture=SLIT, **options):
    return KinematicLikelihood(0.5, 2.0, model, aperture, SEEING, 250.0, 5.0, **options)


def at(x, kwargs_list):
    return [kwargs | {"center_x": x, "center_y": 0.0} for kwargs in kwargs_list]


def both(model, lens, kappa_ext=0.0, **options):
    return [
        *api(model, **options).velocity_dispersion(lens, LIGHT, {}, kappa_ext=kappa_ext),
        *likelihood(model, kappa_ext=kappa_ext, **options).predict(lens, LIGHT),
    ]


def test_a_sheet_is_counted_once():
    lens, left_out = [{"theta_E": 1.08}, {"kappa": 0.1}], {"lens_model_kinematics_bool": [True, False]}
    results = both(MODEL | {"lens_model_list": ["SIS"]}, [{"theta_E": 1.2}], 0.1)
    results += both(SHEETED, lens) + both(SHEETED, lens, **left_out)
    with pytest.warns(UserWarning, match="counted once") as caught:
        results += both(SHEETED, lens, 0.1, **left_out)
    assert [each.filename for each in caught if each.category is UserWarning] == 2 * [__file__]
    assert_allclose(results, 224.38, atol=0.005)


def test_another_sheet_acts_on_top_of_the_listed_one():
    lens = [{"theta_E": 1.08}, {"kappa": 0.1}]
    assert_allclose(both(SHEETED, lens, 0.19), 0.9 * 224.38, atol=0.005)
    for kappa_ext, selection in [(0.1, None), (0.19, [True, False])]:
        with pytest.warns(UserWarning, match="counted twice"):
            results = both(SHEETED, lens, kappa_ext, lens_model_kinematics_bool=selection)
        assert_allclose(results, np.sqrt(1 - kappa_ext) * 224.38, atol=0.005)


def test_the_approximations_see_the_galaxy_without_its_sheet_shear_or_sky():
    model = {"lens_model_list": ["CONVERGENCE", "SIS"], "lens_light_model_list": ["UNIFORM", "HERNQUIST"]}
    options = {"aperture": SLIT | {"center_ra": 1.0}, "anisotropy": "OM", "analytic_kinematics": True}
    lens, light = at(1.0, [{"theta_E": 1.08}]), at(1.0, LIGHT)
    bare = api(MODEL | {"lens_model_list": ["SIS"]}, **options)
    assert_allclose(
        api(model, **options).velocity_dispersion([{"kappa": 0.1}, *lens], [{"amp": 5.0}, *light], R_ANI),
        bare.velocity_dispersion(lens, light, R_ANI),
    )
    assert_allclose(bare.velocity_dispersion(lens, None, R_ANI, 0.6 / 0.551, 1.2, 2.0), 249.4, atol=0.05)


@pytest.mark.parametrize("method", ["velocity_dispersion", "velocity_dispersion_map"])
@pytest.mark.parametrize(
    ("backend", "slit", "warns"),
    [
        *[("galkin", x, x != 1.0) for x in (0.0, 0.2, 0.7, 1.0, 1.3)],
        *[("jampy", x, x < 0.5) for x in (0.0, 0.2, 0.7, 1.0)],
    ],
)
def test_an_aperture_that_may_be_measured_from_the_galaxy_is_pointed_out_once(method, backend, slit, warns):
    solver = api(aperture=SLIT | {"center_ra": slit}, anisotropy="OM", kinematics_backend=backend)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        results = [getattr(solver, method)(at(1.0, MASS), at(1.0, LIGHT), R_ANI) for _ in range(2)]
    assert ["galaxy at (1, 0)" in str(each.message) for each in caught] == [True] * warns
    on_the_sky = api(aperture=SLIT | {"center_ra": slit - 1}, anisotropy="OM")
    assert_allclose(results[0], on_the_sky.velocity_dispersion(MASS, LIGHT, R_ANI), rtol=1e-5)


@pytest.mark.parametrize("method", ["dispersion", "dispersion_map"])
def test_galkin_points_out_any_aperture_that_lenstronomys_would_put_elsewhere(method):
    on, beside = (galkin(["EPL"], ["HERNQUIST"], aperture=SLIT | {"center_ra": x}) for x in (1.0, 1.3))
    getattr(on, method)(at(1.0, MASS), at(1.0, LIGHT), {})
    with pytest.warns(UserWarning, match=r"aperture is at \(1.3, 0\)"):
        getattr(beside, method)(at(1.0, MASS), at(1.0, LIGHT), {})


def test_spaxels_lie_on_the_sky_except_in_one_of_lenstronomys_calls():
    solver = api(aperture=ifu(3), kinematics_backend="galkin")
    solver.velocity_dispersion_map(at(0.3, MASS), at(0.3, LIGHT), {})
    with pytest.warns(UserWarning, match="spaxels' positions"):
        solver.velocity_dispersion(at(0.3, MASS), at(0.3, LIGHT), {})


def test_the_likelihood_points_out_an_aperture_left_behind():
    with pytest.warns(UserWarning, match="aperture is at the origin"):
        likelihood()(at(1.0, MASS), None, at(1.0, LIGHT))


def test_an_analytic_galaxy_has_no_centre_to_put_under_the_slit():
    options = {"aperture": SLIT | {"center_ra": 1.0}, "anisotropy": "OM"}
    with pytest.warns(UserWarning, match="analytic galaxy"):
        offset = api(**options).velocity_dispersion_analytical(1.2, 2, 0.6 / 0.551, 1.5)
    with pytest.warns(UserWarning, match="analytic galaxy"):
        same = api(**options, analytic_kinematics=True).velocity_dispersion(
            None, None, R_ANI, 0.6 / 0.551, 1.2, 2
        )
    assert_allclose([*offset, *same], 230.3, atol=0.05)
    assert_allclose(api().velocity_dispersion_analytical(1.2, 2, 0.6 / 0.551, 1.5), 249.4, atol=0.05)


@pytest.mark.parametrize("backend", ["jampy", "galkin"])
@pytest.mark.parametrize("flag", [None, False, True])
@pytest.mark.parametrize("hernquist", [False, True])
def test_settings_of_fits_that_we_never_make_are_no_error(backend, flag, hernquist):
    settings = {"MGE_mass": flag, "MGE_light": flag, "Hernquist_approx": hernquist}
    later = api(anisotropy="OM", kinematics_backend=backend)
    later.kinematics_modeling_settings("const", **settings)
    bare = api(anisotropy="OM", kinematics_backend=backend, Hernquist_approx=True)
    bare.kinematics_modeling_settings("const")
    for solver in (api(anisotropy="const", kinematics_backend=backend, **settings), later, bare):
        assert_allclose(solver.velocity_dispersion(MASS, LIGHT, {"beta": 0}, 0.6 / 0.551), 256.73, atol=0.005)


BINS = np.array([[0, 0, 2], [0, 5, 2], [-1, 2, 2]])


def test_bins_may_skip_numbers_be_masked_and_share_a_call_with_other_apertures():
    alone = api(aperture=ifu(3))
    packed = alone.velocity_dispersion_map(
        MASS, LIGHT, {}, voronoi_bins=np.searchsorted([-1, 0, 2], BINS) - 1
    )
    expected = [packed[0], np.nan, packed[1], np.nan, np.nan, packed[2]]
    masked = np.ma.masked_equal(np.where(BINS < 0, 9999, BINS), 9999)
    assert_allclose(alone.velocity_dispersion_map(MASS, LIGHT, {}, voronoi_bins=masked), expected)
    binned = ifu(3) | {"aperture_type": "IFU_binned", "bins": BINS}
    mixed = api(aperture=[SLIT, ifu(3), binned, SHELLS], seeing=4 * [SEEING], multi_observations=True)
    others = [api(aperture=each).velocity_dispersion_map(MASS, LIGHT, {}) for each in (SLIT, SHELLS)]
    for bins in (BINS, BINS.tolist(), [None, masked, None, None]):
        result = mixed.velocity_dispersion_map(MASS, LIGHT, {}, voronoi_bins=bins)
        assert_allclose(result, [*others[0], *expected, *expected, *others[1]], rtol=1e-6)
    with pytest.raises(ValueError, match="needs the aperture_type 'IFU_grid'"):
        api().velocity_dispersion_map(MASS, LIGHT, {}, voronoi_bins=BINS)
    with pytest.raises(ValueError, match="1 maps of voronoi_bins do not match 4"):
        mixed.velocity_dispersion_map(MASS, LIGHT, {}, voronoi_bins=[BINS])


@pytest.mark.parametrize("symmetry", ["axi_cyl", "axi_sph"])
def test_the_shape_reaches_the_solver_from_every_class(symmetry):
    model = MODEL | {"lens_light_model_list": ["HERNQUIST_ELLIPSE"], "cosmo": None}
    light, options = [LIGHT[0] | ellipse(0.7)], {"axial_symmetry": symmetry, "shape": "prolate"}
    cosmography = TDCosmography(
        0.5, 2.0, model, kwargs_aperture=SLIT, kwargs_seeing=SEEING, anisotropy_model="isotropic", **options
    )
    lists = {"mass_profile_list": ["EPL"], "light_profile_list": ["HERNQUIST_ELLIPSE"]}
    lists |= {"anisotropy_model": "isotropic", "symmetry": symmetry}
    oblate, prolate = (
        Galkin(lists | shape, SLIT, SEEING, cosmography._kwargs_cosmo).dispersion(
            MASS, light, {}, inclination=70
        )
        for shape in ({}, {"shape": "prolate"})
    )
    assert abs(prolate / oblate - 1) > 0.01
    results = [
        *api(model, **options).velocity_dispersion(MASS, light, {}, inclination=70),
        *cosmography.velocity_dispersion(MASS, light, {}, inclination=70),
        *likelihood(model, inclination=70, **options).predict(MASS, light),
    ]
    assert_allclose(results, prolate)


def test_a_shape_that_cannot_be_is_refused_at_once():
    for make in (api, likelihood):
        with pytest.raises(ValueError, match="got 'triaxial'"):
            make(axial_symmetry="axi_sph", shape="triaxial")
        with pytest.raises(ValueError, match="needs the symmetry"):
            make(shape="prolate")


def test_keywords_that_steered_jampy_are_accepted():
    lists = {
        "mass_profile_list": ["EPL"],
        "light_profile_list": ["HERNQUIST"],
        "anisotropy_model": "isotropic",
    }
    plain, steered = (
        Galkin(lists, SLIT, SEEING, COSMO, each) for each in (None, {"kwargs_jampy": {"nrad": 9}})
    )
    assert plain.dispersion(MASS, LIGHT, {}) == steered.dispersion(MASS, LIGHT, {})
    assert_allclose(
        api(kwargs_numerics_jampy={"nrad": 9}).velocity_dispersion(MASS, LIGHT, {}), 256.73, atol=0.005
    )


@pytest.mark.parametrize("symmetry", ["axi_sph", "axi_cyl"])
def test_a_disc_keeps_its_axis_at_every_sersic_index(symmetry):
    spaxels = {
        "aperture_type": "general_aperture",
        "x_cords": [1.5, 0],
        "y_cords": [0, 1.5],
        "delta_pix": 0.2,
    }
    solver, mass = composite("const", symmetry, spaxels), [stars(q=2 / 3), halo(q=0.95 / 1.05)]
    first, *others = (
        solver.dispersion_map(mass, [tracer(n, q=2 / 3)], {"beta": 0.2}, inclination=70)
        for n in np.arange(0.77, 0.92, 0.005)
    )
    assert first[0] > 1.25 * first[1]  # an oblate galaxy is hottest along its major axis
    assert_allclose(others, [first] * len(others), rtol=0.04)


@pytest.mark.parametrize("n", [0.6, 0.775, 0.8, 0.85, 0.9, 2.0])
def test_the_centre_is_weighted_by_the_true_fluxes(n):
    lights = [tracer(), tracer(n, center=(0.05, 0.0)) | {"amp": 0.1}]
    fluxes = LightModel(2 * ["SERSIC_ELLIPSE"]).total_flux(lights)
    galaxy = galkin([NFW], 2 * ["SERSIC_ELLIPSE"])._galaxy([halo()], lights)
    assert galaxy.center == pytest.approx((0.05 * fluxes[1] / sum(fluxes), 0), rel=1e-5)


@pytest.mark.parametrize("placeholder", [{"z_source": -1}, {"z_lens": -1, "z_source": -1}])
def test_placeholders_give_way_to_the_redshifts_given(placeholder):
    galaxy = [{"theta_E": 1.2, "gamma": 2.0, **ellipse()}], [{"amp": 1.0, "Rs": 0.5}]
    expected = KinematicsAPI(0.5, 2.0, MODEL, SLIT, SEEING, "isotropic").velocity_dispersion(*galaxy, {})
    likelihood = KinematicLikelihood(0.5, 2.0, MODEL | placeholder, SLIT, SEEING, [250.0], [10.0])
    assert_allclose(likelihood.predict(*galaxy), expected)
    if "z_lens" not in placeholder:  # lenstronomy itself takes the distance to a z_lens of -1
        api = KinematicsAPI(0.5, 2.0, MODEL | placeholder, SLIT, SEEING, "isotropic")
        assert_allclose(api.velocity_dispersion(*galaxy, {}), expected)


@pytest.mark.parametrize(
    ("model", "light", "gradient", "hollow"),
    [
        ("GAUSSIAN", {"amp": 1.0, "sigma": 0.5}, -0.3, True),
        ("SERSIC", {"amp": 1.0, "R_sersic": 1.0, "n_sersic": 1.0}, -0.3, True),
        ("GAUSSIAN", {"amp": 1.0, "sigma": 0.5}, 0.1, False),
        ("SERSIC", {"amp": 1.0, "R_sersic": 1.0, "n_sersic": 4.0}, -0.3, False),
    ],
)
def test_stars_with_a_negative_central_mass_are_pointed_out_where_it_matters(model, light, gradient, hollow):
    options, mass = (
        {"light_model_list": [model], "kwargs_light": [light]},
        {"alpha_1": 1.0, "gradient": gradient},
    )
    lens = LensModel(["STARS_GAUSS_DEC"], profile_kwargs_list=[options])
    solver = galkin(["STARS_GAUSS_DEC"], [model], lens_profile_kwargs_list=[options])
    lens.alpha(0.1, 0.0, [mass]), lens.lens_model.mass_3d(1.0, [mass])
    for call in (
        lambda: solver.dispersion([mass], [light], {}),
        lambda: lens.lens_model.mass_3d(0.03, [mass]),
        lambda: lens.lens_model.density(0.03, [mass]),
    ):
        with pytest.warns(UserWarning, match="negative density") if hollow else contextlib.nullcontext():
            call()

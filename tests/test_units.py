"""At every public door, an astropy quantity is converted, or refused by the argument's name."""

import numpy as np
import pytest
from astropy import units as u
from astropy.table import Column, MaskedColumn
from hypothesis import given
from hypothesis import strategies as st
from lenstronomy.LensModel.lens_model import LensModel
from numpy.testing import assert_allclose

import lenstronomy_gauss as lg
from lenstronomy_gauss.plugin.lensing.models import OTHER_MODELS, lens_profile
from lenstronomy_gauss.profiles.catalogue import CATALOGUE

from .fitting.lens import settings
from .kinematics.direct import COSMO
from .kinematics.models import NFW, SEEING, SERSIC, SHELLS, ellipse, galkin, halo, ifu, stars, tracer
from .readers.examples import kwargs_for, options_for

MODEL = {"lens_model_list": [SERSIC, NFW], "lens_light_model_list": ["MULTI_GAUSSIAN_ELLIPSE"]}
ANGLES = {"Rs", "R_sersic", "Rb", "r_s", "r_core", "r_trunc", "sigma", "theta_E", "alpha_Rs", "center_x"}
WAYS = {
    "as it is": lambda value: value * u.arcsec,
    "arcmin": lambda value: (value * u.arcsec).to("arcmin"),
    "mas": lambda value: (value * u.arcsec).to("mas"),
    "a list": lambda value: list(value * u.arcsec.to("deg") * u.deg) if np.ndim(value) else value,
    "a column": lambda value: Column(1000 * value, unit="mas") if np.ndim(value) else value,
    "under a mask": lambda value: np.ma.array(1000 * value * u.mas) if np.ndim(value) else value,
}


def number(value, *_):
    return value


def other_unit(value, unit, other):
    return (value * u.Unit(unit)).to(other)


def mixture(a, _):
    gaussians = lg.GaussianMixture([1.0, 2.0], a(np.array([0.3, 1.0])), 0.1, 0.0, a(0.1), a(0.2))
    radial = (gaussians.profile, gaussians.mass_2d, gaussians.mass_3d, gaussians.density)
    return [gaussians.convergence(a(0.5), a(0.4)), *(method(a(0.7)) for method in radial)]


def decomposition(a, q):
    def profile(R):
        return q(np.exp(-R), "", "percent")

    return [lg.decompose(profile, a(2.0)).mass_2d(1.0), lg.inverse_transform(profile, a(0.8))]


def table(a, q):
    R = np.geomspace(0.01, 100, 40)
    lg.tabulated_profile("MINE", a(R), q(1 / (1 + R), "", "percent"))
    return LensModel(["MINE"]).alpha(1.0, 0.0, [{"sigma0": 1.0, "Rs": 1.0}])


def galaxy(a):
    light = {"amp": np.array([1.0, 2.0]), "sigma": a(np.array([0.3, 1.0])), **ellipse(0.8)}
    return [stars(q=0.8), halo() | {"Rs": a(5.0)}], [light]


def dispersions(a, q):
    grid, line = ifu(3), np.exp(-0.5 * (np.arange(-6, 7) / 2) ** 2)
    observations = [
        ({**SHELLS, "r_bins": a(np.array([0, 0.5, 1.5]))}, {**SEEING, "fwhm": a(0.7)}),
        (
            {"aperture_type": "slit", "length": a(2.0), "width": a(0.5), "angle": q(0.4, "rad", "deg")},
            {"psf_type": "MULTI_GAUSSIAN", "amplitudes": [1, 1], "sigmas": a(np.array([0.2, 0.5]))},
        ),
        (
            {**grid, "x_grid": a(grid["x_grid"]), "y_grid": a(grid["y_grid"])},
            {"psf_type": "PIXEL", "kernel": np.outer(line, line), "delta_pix": a(0.1)},
        ),
    ]
    model = {"mass_profile_list": [SERSIC, NFW], "light_profile_list": MODEL["lens_light_model_list"]}
    model |= {"anisotropy_model": "OM", "symmetry": "axi_sph"}
    distances = {key: q(value, "Mpc", "Gpc") for key, value in COSMO.items()}
    options = {"inclination": q(70.0, "deg", "rad"), "black_hole_mass": q(1e10, "solMass", "kg")}
    solvers = (lg.Galkin(model, *observation, distances) for observation in observations)
    return [solver.dispersion(*galaxy(a), {"r_ani": a(1.5)}, **options) for solver in solvers]


def after_a_fit(a, q):
    annuli, orbits = {**SHELLS, "r_bins": a(np.array([0, 0.5, 1.5]))}, {"r_ani": a(1.5)}
    api = lg.KinematicsAPI(0.5, 2.0, MODEL, annuli, SEEING, "OM", Hernquist_approx=True)
    cosmography = lg.TDCosmography(
        0.5, 2, MODEL, None, kwargs_aperture=annuli, kwargs_seeing=SEEING, anisotropy_model="OM"
    )
    return np.hstack(
        [
            api.velocity_dispersion_map(*galaxy(a), orbits, r_eff=a(1.0), kappa_ext=q(0.05, "", "percent")),
            api.velocity_dispersion_analytical(a(1.2), 2.0, a(1.0), a(1.5)),
            cosmography.velocity_dispersion_dimension_less(*galaxy(a), orbits),
        ]
    )


def likelihood(a, q):
    term = lg.KinematicLikelihood(
        *(0.5, 2.0, MODEL, {**SHELLS, "r_bins": a(np.array([0, 0.5, 1.5]))}, SEEING),
        q(np.array([250.0, 240.0]), "km/s", "m/s"),
        covariance=q(np.eye(2) * 25, "km2/s2", "m2/s2"),
        axial_symmetry="axi_cyl",
        inclination="incli",
        sample_distances=True,
        tracer_model_list=["SERSIC_ELLIPSE"],
        kwargs_tracer=[tracer(q=0.8) | {"R_sersic": a(1.0)}],
    )
    special = {"incli": q(1.2, "rad", "deg"), "D_dt": q(3000.0, "Mpc", "Gpc"), "D_d": q(1200.0, "Mpc", "pc")}
    return term(galaxy(a)[0], kwargs_special=special)


def summary(a, _):
    lens = [{"theta_E": a(1.2), "center_x": a(0.1)}]
    found = lg.summarize({"lens_model_list": ["SIS"]}, lens, 0.5, 2.0, center=(a(0.1), a(0.0)))
    return [found.einstein_radius, *found.mass(a(np.array([1.0, 2.0])))]


def followed_light(a, _):
    options = {"light_model_list": MODEL["lens_light_model_list"], "kwargs_light": galaxy(a)[1]}
    return lens_profile("STARS_GAUSS_DEC", options).derivatives(1.0, 0.5, alpha_1=a(0.8))


def fit(a, _):
    arguments = settings(halo={"Rs": a(6.0)})
    data = arguments["kwargs_data_joint"]["multi_band_list"][0][0]
    data["transform_pix2angle"] = a(data["transform_pix2angle"])
    return lg.FittingSequence(**arguments).best_fit_likelihood()


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize(
    "door",
    [mixture, decomposition, table, dispersions, after_a_fit, likelihood, summary, followed_light, fit],
)
def test_a_quantity_is_converted(door, way):
    assert_allclose(door(WAYS[way], other_unit), door(number, number), rtol=1e-7)


@pytest.mark.parametrize("name", [*CATALOGUE, *OTHER_MODELS])
def test_every_lens_converts_its_coordinates_and_lengths(name):
    lens, kwargs, a = lens_profile(name, options_for(name)), kwargs_for("mass", name), WAYS["mas"]
    converted = {key: a(value) if key in ANGLES else value for key, value in kwargs.items()}
    x = np.array([0.5, 2.0])
    for method in (lens.function, lens.derivatives, lens.hessian, lens.density_2d):
        assert_allclose(method(a(x), a(0.3), **converted), method(x, 0.3, **kwargs), rtol=1e-7)
    for method in (lens.mass_2d_lens, lens.mass_3d_lens, lens.density_lens):
        assert_allclose(method(a(x), **converted), method(x, **kwargs), rtol=1e-7)


@given(key=st.sampled_from(sorted(stars())), unit=st.sampled_from(["kpc", "solMass", "km/s", "mag"]))
def test_a_parameter_in_another_kind_of_unit_is_refused_by_name(key, unit):
    kwargs = stars() | {key: 0.1 * u.Unit(unit)}
    for call in (
        lambda: LensModel([SERSIC]).alpha(1.0, 0.5, [kwargs]),
        lambda: galkin([SERSIC], ["SERSIC_ELLIPSE"]).dispersion([kwargs], [tracer()], {}),
        lambda: lg.summarize({"lens_model_list": [SERSIC]}, [kwargs]),
    ):
        with pytest.raises(ValueError, match=f"{key} must be .* but has the unit"):
            call()


def test_a_masked_column_keeps_its_mask():
    measured = MaskedColumn([250e3, 0, 240e3, 230e3], mask=[False, True, False, False], unit="m/s")
    terms = [
        lg.KinematicLikelihood(0.5, 2.0, MODEL, SHELLS, SEEING, values, [5.0] * 4, light_amplitudes="sampled")
        for values in (measured, np.ma.masked_equal([250.0, 0, 240, 230], 0))
    ]
    assert_allclose(*(term.residuals(*galaxy(number)) for term in terms))

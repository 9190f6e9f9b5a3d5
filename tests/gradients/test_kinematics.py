"""The kinematic likelihood's gradient, against scaling laws and differences of the numpy likelihood."""

import pickle

import numpy as np
import pytest

pytest.importorskip("jax", minversion="0.10")

import jax
from jax.flatten_util import ravel_pytree

from lenstronomy_gauss import KinematicLikelihood
from lenstronomy_gauss.jax import kinematic_likelihood
from lenstronomy_gauss.kinematics.jeans.solver import SHAPES, SYMMETRIES

from .checks import difference, single_precision
from .test_lens import LIGHT

MODEL = {
    "lens_model_list": ["SERSIC_ELLIPSE_GAUSS_DEC", "NFW_ELLIPSE_GAUSS_DEC", "SHEAR"],
    "lens_light_model_list": ["SERSIC_ELLIPSE"],
}
SHAPE = {"R_sersic": 1.1, "n_sersic": 3.0, "e1": 0.12, "e2": 0.04, "center_x": 0.03, "center_y": -0.02}
ARGUMENTS = {
    "kwargs_lens": [
        {"k_eff": 0.3, **SHAPE},
        {"Rs": 8.0, "alpha_Rs": 1.2, "e1": 0.07, "e2": 0.02},
        {"gamma1": 0.03, "gamma2": 0.01},
    ],
    "kwargs_lens_light": [{"amp": 1.0, **SHAPE}],
    "kwargs_special": {"b_ani": 0.15, "incli": 1.2, "D_dt": 3000.0, "D_d": 1250.0},
}
_X, _Y = np.meshgrid(*[np.array([-0.4, 0.2, 0.8])] * 2)
GRID = {"aperture_type": "IFU_grid", "x_grid": _X, "y_grid": _Y}
SEEING = {"psf_type": "GAUSSIAN", "fwhm": 0.7}
MEASURED = 240 + 3 * np.arange(9.0)
COVARIANCE = 60 * np.eye(9) + 20
SAMPLED = {
    "anisotropy_model": "const",
    "kwargs_anisotropy": {"beta": "b_ani"},
    "inclination": "incli",
    "sample_distances": True,
}
GEOMETRIES = [(one, shape) for one in SYMMETRIES for shape in (SHAPES if one != "spherical" else SHAPES[:1])]


def likelihood(model=MODEL, measured=MEASURED, **options):
    return KinematicLikelihood(0.5, 2.0, model, GRID, SEEING, measured, covariance=COVARIANCE, **options)


def differences(function, arguments):
    """A row for each number, over steps that are a hundred times those under test."""
    vector, shapes = np.asarray(ravel_pytree(arguments)[0]), jax.tree.structure(arguments)

    def at(i, value):
        return function(**shapes.unflatten([*vector[:i], value, *vector[i + 1 :]]))

    rows = [difference(lambda v, i=i: at(i, v), p, 4e-3 * max(abs(p), 1)) for i, p in enumerate(vector)]
    return np.array(rows)


def assert_gradient(numpy, arguments, tolerance=1e-5):
    ours = kinematic_likelihood(numpy)
    value, gradient = jax.jit(jax.value_and_grad(lambda each: ours(**each)))(arguments)
    assert value == numpy(**arguments) == ours(**arguments)
    sizes = np.maximum(abs(ravel_pytree(arguments)[0]), 1)  # or the distances would count for nothing
    found, truth = ravel_pytree(gradient)[0] * sizes, differences(numpy, arguments) * sizes
    np.testing.assert_allclose(found, truth, rtol=0, atol=tolerance * abs(truth).max())
    return gradient


@pytest.mark.parametrize(("symmetry", "shape"), GEOMETRIES)
def test_every_symmetry(symmetry, shape):
    gradient = assert_gradient(likelihood(axial_symmetry=symmetry, shape=shape, **SAMPLED), ARGUMENTS)
    assert (gradient["kwargs_special"]["incli"] == 0) == (symmetry == "spherical")
    assert gradient["kwargs_lens"][2] == {"gamma1": 0, "gamma2": 0}


@pytest.mark.parametrize("symmetry", ["spherical", "axi_sph"])
def test_anisotropy_that_changes_with_radius(symmetry):
    options = {"anisotropy_model": "OM", "kwargs_anisotropy": {"r_ani": "b_ani"}, "axial_symmetry": symmetry}
    assert_gradient(likelihood(**options), {**ARGUMENTS, "kwargs_special": {"b_ani": 2.5}})


def test_stars_that_follow_a_fixed_tracer():
    light = {"light_model_list": ["SERSIC_ELLIPSE"], "kwargs_light": LIGHT["kwargs_light"][:1]}
    model = {"lens_model_list": ["STARS_GAUSS_DEC"], "lens_profile_kwargs_list": [light]}
    numpy = likelihood(model, tracer_model_list=["SERSIC_ELLIPSE"], kwargs_tracer=light["kwargs_light"])
    for gradient in (0.0, 0.2):
        assert_gradient(numpy, {"kwargs_lens": [{"alpha_1": 1.1, "gradient": gradient}]})


@pytest.mark.parametrize("symmetry", SYMMETRIES)
def test_scaling_laws(symmetry):
    """The squared dispersion goes as theta_E**(gamma - 1) D_dt / D_d."""
    model = {**MODEL, "lens_model_list": ["EPL"]}
    ours = kinematic_likelihood(likelihood(model, axial_symmetry=symmetry, **SAMPLED))

    def log_dispersions(logarithms):
        theta_E, D_dt, D_d = jax.numpy.exp(logarithms)
        lens = [{"theta_E": theta_E, "gamma": 2.1, "e1": 0.1, "e2": 0.03}]
        special = {**ARGUMENTS["kwargs_special"], "D_dt": D_dt, "D_d": D_d}
        return jax.numpy.log(ours.predict(lens, ARGUMENTS["kwargs_lens_light"], special))

    slopes = jax.jacfwd(log_dispersions)(np.log([1.2, 3000.0, 1250.0]))
    np.testing.assert_allclose(slopes, np.tile([0.55, 0.5, -0.5], (9, 1)), atol=1e-5)


def varying(function, argument, index, key):
    def at(value):
        arguments = jax.tree.map(lambda leaf: leaf, ARGUMENTS)
        (arguments[argument] if index is None else arguments[argument][index])[key] = value
        return function(**arguments)

    return at


def test_where_the_solver_changes_its_grid():
    """The points of an aperture are laid out anew whenever the galaxy has moved by a tile."""
    numpy = likelihood()
    tile = numpy._observations[0]._tile
    by_jax = jax.grad(varying(kinematic_likelihood(numpy), "kwargs_lens_light", 0, "center_x"))
    with pytest.warns(UserWarning, match="from its centre"):
        truth = difference(varying(numpy, "kwargs_lens_light", 0, "center_x"), tile / 2, 0.02)
    for offset in (-1e-9, 1e-9):
        assert by_jax(tile / 2 + offset) == pytest.approx(truth, rel=1e-4)


def test_at_and_beyond_the_lowest_inclination():
    numpy = likelihood(axial_symmetry="axi_cyl", **SAMPLED)
    modulus = np.hypot(SHAPE["e1"], SHAPE["e2"])
    lowest = np.arccos((1 - modulus) / (1 + modulus))
    inclinations = np.array([lowest - 0.1, np.nan, lowest + 0.01])
    at = varying(kinematic_likelihood(numpy), "kwargs_special", None, "incli")
    values, slopes = jax.vmap(jax.value_and_grad(at))(inclinations)
    assert values[:2].tolist() == [-np.inf] * 2 and not slopes[:2].any()
    truth = difference(varying(numpy, "kwargs_special", None, "incli"), inclinations[2], 1e-3)
    assert slopes[2] == pytest.approx(truth, rel=1e-3)
    with pytest.raises(Exception, match="needs an inclination above"):
        varying(kinematic_likelihood(numpy).predict, "kwargs_special", None, "incli")(0.1).block_until_ready()


def test_a_mistake_is_an_error_and_not_minus_infinity():
    ours = kinematic_likelihood(likelihood(**SAMPLED))
    with pytest.raises(Exception, match="b_ani"):
        ours(**{**ARGUMENTS, "kwargs_special": {}}).block_until_ready()
    with pytest.raises(TypeError, match="takes a KinematicLikelihood"):
        kinematic_likelihood(ours)


def test_masked_segments():
    masked = np.ma.masked_greater(np.where(np.arange(9) == 4, 9999, MEASURED), 1000)
    assert_gradient(likelihood(measured=masked), {**ARGUMENTS, "kwargs_special": {}})


def test_arrays_that_it_reads_and_arrays_that_it_does_not():
    model = {**MODEL, "lens_model_list": ["MULTI_GAUSSIAN_ELLIPSE_KAPPA", "INTERPOL"]}
    ours = kinematic_likelihood(likelihood(model, lens_model_kinematics_bool=[True, False]))
    lens = [{"amp": np.array([1.0, 6.0]), "sigma": np.array([0.2, 1.5])}, {"f_": np.zeros((300, 300))}]
    squared = lambda lens: ours.predict(lens, ARGUMENTS["kwargs_lens_light"])[0] ** 2  # noqa: E731
    gradient = jax.grad(squared)(lens)
    assert not gradient[1]["f_"].any()
    for i, alone in enumerate(np.eye(2)):  # the squared dispersion is linear in the masses
        assert gradient[0]["amp"][i] == pytest.approx(
            float(squared([{**lens[0], "amp": alone}, lens[1]])), rel=1e-5
        )


def test_single_precision_pickles_and_second_derivatives():
    at = varying(pickle.loads(pickle.dumps(kinematic_likelihood(likelihood()))), "kwargs_lens", 0, "k_eff")
    double = jax.value_and_grad(at)(0.3)
    with single_precision():
        np.testing.assert_allclose(jax.value_and_grad(at)(0.3), double, rtol=1e-5)
    with pytest.raises(NotImplementedError, match="first derivatives only"):
        jax.hessian(at)(0.3)

"""One suite over every built-in profile, with parameters drawn across its limits."""

import functools
import pickle
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from lenstronomy.LensModel.lens_model import LensModel
from lenstronomy.LensModel.Profiles.base_profile import LensProfileBase
from lenstronomy.Sampling.parameters import Param
from scipy.interpolate import CubicSpline
from scipy.stats import qmc

from lenstronomy_gauss import AccuracyWarning
from lenstronomy_gauss.profiles.catalogue import CATALOGUE

from .. import schramm
from ..kinematics import direct
from ..kinematics.models import FWHM, galkin

pytestmark = pytest.mark.parametrize("name", sorted(CATALOGUE))

LENGTHS = {"Rs", "r_s", "R_sersic", "Rb", "r_core", "r_trunc"}
X, Y = np.array([0.3, -1.1, 0.02, 2.0, 1.0]), np.array([0.4, 0.7, -0.05, -3.0, 0.0])


def draws(name, count):
    """A Latin hypercube over the limits, logarithmic for lengths, and then its two corners."""
    limits = CATALOGUE[name].limits
    cube = qmc.LatinHypercube(len(limits), seed=0).random(count)
    for row in [*cube, np.full(len(limits), 1e-3), np.full(len(limits), 1 - 1e-3)]:
        kwargs = {}
        for u, (key, (lower, upper)) in zip(row, limits.items(), strict=True):
            lower = max(lower, 0.05) if key in LENGTHS else 1 if key == "a" else lower
            kwargs[key] = lower * (upper / lower) ** u if key in LENGTHS else lower + (upper - lower) * u
        yield kwargs


def typical(name):
    kwargs = next(draws(name, 1))
    return {key: 1.5 if key in LENGTHS else value for key, value in kwargs.items()}


def convergence(name, kwargs):
    profile = CATALOGUE[name]
    f = functools.partial(profile.function, **kwargs)
    return f if profile.dimension == 2 else schramm.projected(f, kwargs[profile.scale])


def test_matches_quadrature(name):
    model = LensModel([name])
    for kwargs, q in zip(draws(name, 5), [0.05, 0.2, 0.6, 0.95, 1, 0.1, 0.4], strict=True):
        errors = schramm.errors(model, kwargs, convergence(name, kwargs), kwargs[CATALOGUE[name].scale], q)
        assert (errors < [1e-6, 1e-6, 1e-5]).all(), (kwargs, q, errors)


def test_deflection_is_the_gradient_of_the_potential(name):
    model, kwargs, h = LensModel([name]), [{**typical(name), "e1": 0.2, "e2": -0.1}], 1e-5
    gradient = [
        (model.potential(X + dx, Y + dy, kwargs) - model.potential(X - dx, Y - dy, kwargs)) / (2 * h)
        for dx, dy in ((h, 0), (0, h))
    ]
    assert schramm.worst(gradient, model.alpha(X, Y, kwargs)) < 1e-5
    assert model.potential(0, 0, kwargs) == 0


def test_poisson_equation(name):
    model, kwargs = LensModel([name]), typical(name)
    shaped = [{**kwargs, **schramm.ellipticity(0.5, 0)}]
    truth = convergence(name, kwargs)(np.sqrt(0.5 * X**2 + Y**2 / 0.5))
    size = np.linalg.norm(model.hessian(X, Y, shaped), axis=0)
    assert (abs(model.kappa(X, Y, shaped, diff=1e-5, diff_method="cross") - truth) < 1e-4 * size).all()
    assert (abs(model.lens_model.func_list[0].density_2d(X, Y, **shaped[0]) - truth) < 1e-6 * size).all()


def test_turns_and_moves_with_its_ellipse(name):
    model, kwargs, turn = LensModel([name]), typical(name), np.exp(0.9j)
    ax, ay = model.alpha(X, Y, [{**kwargs, **schramm.ellipticity(0.4, 0.2)}])
    z = (X + 1j * Y) * turn + (3 - 2j)
    bx, by = model.alpha(
        z.real, z.imag, [{**kwargs, **schramm.ellipticity(0.4, 1.1), "center_x": 3, "center_y": -2}]
    )
    np.testing.assert_allclose(bx + 1j * by, (ax + 1j * ay) * turn, rtol=1e-10)


def test_enclosed_masses_and_density(name):
    profile, kwargs = LensModel([name]).lens_model.func_list[0], typical(name)
    r = np.geomspace(0.01, 10, 7)
    alpha = schramm.lens(convergence(name, kwargs), r, 0 * r, 1, 0)[1][0]
    np.testing.assert_allclose(profile.mass_2d_lens(r, e1=0.3, **kwargs), np.pi * r * alpha, rtol=1e-6)
    slope = (profile.mass_3d_lens(r * 1.0001, **kwargs) - profile.mass_3d_lens(r / 1.0001, **kwargs)) / (
        2e-4 * r
    )
    np.testing.assert_allclose(
        slope / (4 * np.pi * r**2), profile.density_lens(r, **kwargs), rtol=1e-3, atol=1e-9
    )
    if CATALOGUE[name].dimension == 3:
        truth = CATALOGUE[name].function(r, **kwargs)
        np.testing.assert_allclose(
            profile.density_lens(r, **kwargs), truth, rtol=1e-5, atol=1e-9 * truth.max()
        )


def density(name, kwargs):
    """The profile's own, or by Abel's integral of the convergence's slope."""
    f = functools.partial(CATALOGUE[name].function, **kwargs)
    if CATALOGUE[name].dimension == 3:
        return f
    log_r = np.arange(-24, 15, 0.04)
    R = np.exp(log_r)[:, None] * np.cosh(np.arange(0.05, 30, 0.1))
    spline = CubicSpline(log_r, ((f(R * 0.9999) - f(R * 1.0001)) / (2e-4 * R)).sum(axis=1) * 0.1 / np.pi)
    return lambda r: spline(np.log(r))


@pytest.mark.parametrize("symmetry", ["spherical", "axi_cyl"])
def test_kinematics_match_direct_integration(name, symmetry):
    kwargs = typical(name)
    image = direct.spherical(density(name, kwargs), lambda r: 1 / (r * (r + 0.6) ** 3), lambda r: 0)
    ours = galkin([name], ["HERNQUIST"], "isotropic", symmetry).dispersion(
        [kwargs], [{"amp": 1, "Rs": 0.6}], {}
    )
    assert ours == pytest.approx(direct.observe(image, [direct.rectangle(1, 1, FWHM)])[0], rel=1e-4)


def test_keeps_the_shape_of_its_input(name):
    profile, kwargs = LensModel([name]).lens_model.func_list[0], typical(name)
    assert isinstance(profile, LensProfileBase)
    for x, y, shape in [(1, 2, ()), (np.ones((2, 1, 3)), np.ones((4, 1)), (2, 4, 3)), ([], [], (0,))]:
        results = [profile.function(x, y, **kwargs), *profile.derivatives(x, y, **kwargs)]
        assert {np.shape(result) for result in [*results, *profile.hessian(x, y, **kwargs)]} == {shape}


def test_pickles(name):
    model, kwargs = LensModel([name]), [typical(name)]
    np.testing.assert_array_equal(
        pickle.loads(pickle.dumps(model)).alpha(X, Y, kwargs), model.alpha(X, Y, kwargs)
    )


def test_mass_scaling(name):
    model, kwargs = LensModel([name]), typical(name)
    if "rho_s" in kwargs:  # lenstronomy's name, which its mass scaling does not know
        scaled = [{**kwargs, "rho_s": 3 * kwargs["rho_s"]}]
    else:
        param = Param({"lens_model_list": [name]}, mass_scaling_list=[1])
        scaled = param.update_lens_scaling({"scale_factor": [3.0]}, [kwargs])
    np.testing.assert_allclose(
        model.alpha(X, Y, scaled), 3 * np.array(model.alpha(X, Y, [kwargs])), 1e-8, 1e-12
    )


@given(data=st.data())
def test_no_parameter_inside_the_limits_raises(name, data):
    model = LensModel([name])
    profile = model.lens_model.func_list[0]
    kwargs = {
        key: data.draw(
            st.floats(lower, profile.upper_limit_default[key], exclude_min=True, exclude_max=True), label=key
        )
        for key, lower in profile.lower_limit_default.items()
    }
    x, y = np.append(X, kwargs["center_x"]), np.append(Y, kwargs["center_y"])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", AccuracyWarning)
        for method in (model.potential, model.alpha, model.hessian):
            assert np.isfinite(method(x, y, [kwargs])).all()
